import { ownValue } from '../../json/value.js';
import { columnAggregates } from '../../model/aggregates.js';
import { always, type Aggregate } from '../../model/predicate.js';
import { directions } from '../../schema/order-types.js';
import type { TableScope } from '../../schema/table-scope.js';
import { invalid } from '../operation/document.js';
import { enumValuesOf, fieldsOf, itemsOf, keywordIn, type Input, type InputField } from '../operation/input.js';
import type { SelectedField } from '../operation/select.js';
import type { CursorKey, Ordering, OrderKey, Selection } from '../plan.js';
import { reachComputed, reachRelated, type Reached } from './calls.js';
import { countOf, offsetOf } from './values.js';
import { columnOf, planWhere } from './where.js';

/** An ordering, with the names that lead to its key. */
export type NamedOrdering = Ordering & CursorKey;

export interface NamedSelection extends Selection {
  readonly orderBy: readonly NamedOrdering[];
}

function ordered(by: OrderKey, path: readonly string[], input: Input): NamedOrdering[] {
  const direction = input.kind === 'enum' ? ownValue<Omit<Ordering, 'by'>>(directions, input.value) : undefined;
  return direction ? [{ by, path, ...direction }] : [];
}

function byAggregates({ rows, scope }: Reached, { name, input }: InputField): NamedOrdering[] {
  const by = (aggregate: Aggregate): OrderKey => ({ kind: 'aggregate', rows, where: always, aggregate });
  return fieldsOf(input).flatMap((field) => {
    const path = [`${name}_aggregate`, field.name];
    const perColumn = [...columnAggregates.keys()].find((candidate) => candidate === field.name);
    if (!perColumn) return ordered(by({ function: 'count', of: [], distinct: false }), path, field.input);
    return fieldsOf(field.input).flatMap((column) => {
      const aggregate = { function: perColumn, of: [columnOf(scope, column.name)], distinct: false };
      return ordered(by(aggregate), [...path, column.name], column.input);
    });
  });
}

function orderingsOf(scope: TableScope, field: InputField): NamedOrdering[] {
  const { kind, name, input } = field;
  if (kind === 'column') return ordered({ kind: 'scalar', value: columnOf(scope, name) }, [name], input);
  if (kind === 'relationshipAggregate') return byAggregates(reachRelated(scope, name), field);
  if (kind === 'relationship') {
    const { rows, scope: target } = reachRelated(scope, name);
    return planOrder(target, [input]).map((inner) => ({
      ...inner,
      path: [name, ...inner.path],
      by: { kind: 'related', rows, where: always, by: inner.by },
    }));
  }
  const computed = reachComputed(scope, name);
  return 'rows' in computed
    ? byAggregates(computed, field)
    : ordered({ kind: 'scalar', value: computed }, [name], input);
}

function planOrder(scope: TableScope, inputs: readonly Input[]): NamedOrdering[] {
  return inputs.flatMap(fieldsOf).flatMap((field) => orderingsOf(scope, field));
}

export function orderedColumn({ by }: Ordering): string | undefined {
  return 'value' in by && by.value.kind === 'column' ? by.value.name : undefined;
}

/** Reads `where`, `order_by`, `distinct_on`, `limit` and `offset`. */
export function planSelection({ rows, scope }: Reached, field: SelectedField): NamedSelection {
  const argument = (name: string): Input | undefined => keywordIn(field.args, name);
  const orderBy = planOrder(scope, itemsOf(argument('order_by')));
  const distinct = [...new Set(enumValuesOf(itemsOf(argument('distinct_on'))))];
  const leading = orderBy.slice(0, distinct.length).map(orderedColumn);
  if (orderBy.length > 0 && !distinct.every((name) => leading.includes(name))) {
    throw invalid('"distinct_on" columns must match initial "order_by" columns', [...field.path, 'args']);
  }
  const [limit, offset] = [argument('limit'), argument('offset')];
  return {
    rows,
    where: planWhere(scope, argument('where')),
    orderBy,
    distinctOn: distinct.map((name) => columnOf(scope, name)),
    limit: limit && countOf(limit),
    offset: offset && offsetOf(offset),
  };
}
