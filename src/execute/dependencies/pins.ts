import type { Predicate, Rows, Value } from '../../model/predicate.js';
import type { Table } from '../../model/table.js';
import { keyKindOf, type KeyKind } from './keys.js';

/** A column that must equal one of a statement's values, or an item of it. */
export interface Pin {
  readonly column: string;
  readonly kind: KeyKind;
  /** The index of the value. */
  readonly position: number;
  readonly isList: boolean;
}

/** A row matters only if it meets all the pins of one of these alternatives. */
export type Pins = readonly (readonly Pin[])[];

export const unpinned: Pins = [[]];

const MAX_ALTERNATIVES = 16;

/** Leaving a pin out is always safe. One for each column, and one list, keep a cohort's keys few. */
function withPin(pins: readonly Pin[], pin: Pin): readonly Pin[] {
  const rival = pins.find(({ column, isList }) => column === pin.column || (isList && pin.isList));
  if (!rival) return [...pins, pin];
  return rival.isList && !pin.isList ? pins.map((kept) => (kept === rival ? pin : kept)) : pins;
}

export function bothOf(first: Pins, second: Pins): Pins {
  if (first.length * second.length > MAX_ALTERNATIVES) return first;
  return first.flatMap((one) => second.map((other) => other.reduce(withPin, one)));
}

const orUnpinned = (alternatives: Pins): Pins =>
  alternatives.length > MAX_ALTERNATIVES || alternatives.some((pins) => pins.length === 0) ? unpinned : alternatives;

/** What a predicate demands of a row's own columns by equality. */
export function pinsOf(predicate: Predicate, positionOf: (value: Value) => number | undefined): Pins {
  switch (predicate.kind) {
    case 'and':
      return predicate.operands.map((operand) => pinsOf(operand, positionOf)).reduce(bothOf, unpinned);
    case 'or':
      return orUnpinned(predicate.operands.flatMap((operand) => pinsOf(operand, positionOf)));
    case 'rule':
      return pinsOf(predicate.holds, positionOf);
    case 'compare': {
      const { left, operator, operands } = predicate;
      if (left.kind !== 'column' || (operator !== '_eq' && operator !== '_in')) return unpinned;
      const [kind, position] = [keyKindOf(left.type), operands[0] && positionOf(operands[0])];
      return kind && position !== undefined
        ? [[{ column: left.name, kind, position, isList: operator === '_in' }]]
        : unpinned;
    }
    default:
      return unpinned;
  }
}

/** The pins of a row carry over to the rows that are joined to it on the pinned columns. */
export function pinsAcross(outer: Pins, { join }: Rows, target: Table): Pins {
  const carry = (pin: Pin): Pin[] =>
    join.flatMap(({ from, to }) => {
      const type = from === pin.column ? target.columns.get(to)?.type : undefined;
      return type && keyKindOf(type)?.family === pin.kind.family ? [{ ...pin, column: to }] : [];
    });
  return orUnpinned(outer.map((pins) => pins.flatMap(carry).reduce(withPin, [])));
}
