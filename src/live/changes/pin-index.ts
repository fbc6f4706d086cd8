import type { TableKey } from '../../model/predicate.js';
import { ownValue } from '../../json/value.js';
import type { Cohort, Values } from '../cohort.js';
import type { Dependencies } from '../../execute/dependencies/dependencies.js';
import type { Hint } from './feed.js';
import { listItems } from '../../execute/dependencies/keys.js';
import type { Pin } from '../../execute/dependencies/pins.js';

const MAX_KEYS_PER_COHORT = 1000;
// Postgres's text cannot hold this character.
const SEPARATOR = '\0';
/** Cohorts whose keys we cannot tell are filed here, and hear of every row. */
const ANY_KEY = `${SEPARATOR}any`;

/** The values that the pin lets its column have, as hints print them, unless they cannot be told. */
export function keysOfPin({ kind, position, isList }: Pin, values: Values): string[] | undefined {
  const value = values[position] ?? null;
  if (value === null) return [];
  const items = isList ? listItems(value) : [value];
  const keys = items && items.length <= MAX_KEYS_PER_COHORT ? items.map(kind.print) : [undefined];
  return keys.every((key) => key !== undefined) ? keys : undefined;
}

/** Cohorts by their values for one set of pins. */
class Lookup {
  /** Most keys have one cohort, and a set for each would cost more than the cohort does. */
  readonly #cohorts = new Map<string, Cohort | Set<Cohort>>();

  constructor(readonly pins: readonly Pin[]) {}

  add(cohort: Cohort): void {
    for (const key of this.#keysOf(cohort)) {
      const held = this.#cohorts.get(key);
      this.#cohorts.set(key, held ? (held instanceof Set ? held : new Set([held])).add(cohort) : cohort);
    }
  }

  remove(cohort: Cohort): void {
    for (const key of this.#keysOf(cohort)) {
      const held = this.#cohorts.get(key);
      if (held instanceof Set ? held.delete(cohort) && held.size === 0 : held === cohort) this.#cohorts.delete(key);
    }
  }

  /** Returns false if the hints do not say enough. */
  collect(hints: readonly Hint[], found: Set<Cohort>): boolean {
    const keys = new Set([ANY_KEY]);
    for (const { rows } of hints) {
      if (!rows || this.pins.length === 0) return false;
      for (const row of rows) {
        const parts = this.pins.map(({ column }) => ownValue(row, column));
        if (parts.includes(undefined)) return false;
        if (!parts.includes(null)) keys.add(parts.join(SEPARATOR));
      }
    }
    for (const key of keys) {
      const held = this.#cohorts.get(key);
      if (held instanceof Set) for (const cohort of held) found.add(cohort);
      else if (held) found.add(held);
    }
    return true;
  }

  #keysOf({ values }: Cohort): string[] {
    let keys: string[] | undefined;
    for (const pin of this.pins) {
      const parts = keysOfPin(pin, values);
      if (!parts) return [ANY_KEY];
      keys = keys?.flatMap((start) => parts.map((part) => start + SEPARATOR + part)) ?? parts;
    }
    return keys ?? [];
  }
}

/** Finds the cohorts of one poller that changed rows can matter to. */
export class PinIndex {
  readonly #byTable = new Map<TableKey, Lookup[]>();
  readonly #lookups: Lookup[];

  constructor({ reads }: Dependencies) {
    const distinct = new Map<string, Lookup>();
    for (const { table, pins: alternatives } of reads) {
      for (const pins of alternatives) {
        const name = JSON.stringify([table, pins]);
        if (distinct.has(name)) continue;
        const lookup = new Lookup(pins);
        distinct.set(name, lookup);
        if (this.#byTable.get(table)?.push(lookup) === undefined) this.#byTable.set(table, [lookup]);
      }
    }
    this.#lookups = [...distinct.values()];
  }

  add(cohort: Cohort): void {
    for (const lookup of this.#lookups) lookup.add(cohort);
  }

  remove(cohort: Cohort): void {
    for (const lookup of this.#lookups) lookup.remove(cohort);
  }

  match(hints: readonly Hint[]): Set<Cohort> | 'all' {
    const found = new Set<Cohort>();
    for (const table of new Set(hints.map((hint) => hint.table))) {
      const itsHints = hints.filter((hint) => hint.table === table);
      for (const lookup of this.#byTable.get(table) ?? []) if (!lookup.collect(itsHints, found)) return 'all';
    }
    return found;
  }
}
