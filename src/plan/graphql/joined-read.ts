import { allOf, always, type Predicate } from '../../model/predicate.js';
import { rowsOf } from '../../model/reach.js';
import type { TableScope } from '../../schema/table-scope.js';
import { Authorizer, type Authorized } from '../authorize.js';
import type { PlanContext } from '../external.js';
import type { SelectedField } from '../operation/select.js';
import type { Output } from '../plan.js';
import { planConnection } from './connection.js';
import { planAggregate, planList, planRow } from './read.js';
import { columnOf } from './where.js';

/** The variable that holds the current key. No client can declare one of this name. */
export const JOIN_KEY = '#key';

function equalsKey(scope: TableScope, columns: readonly string[]): Predicate {
  const matches = columns.map((name, index): Predicate => {
    const left = columnOf(scope, name);
    return {
      kind: 'compare',
      left,
      operator: '_eq',
      operands: [{ kind: 'variable', path: [JOIN_KEY, index], type: left.type }],
    };
  });
  return allOf(matches);
}

function authorized({ source, schema }: TableScope, plan: Output, { errands }: PlanContext): Authorized<Output> {
  const output = new Authorizer(source, schema.grantee).read(plan);
  errands.push({ kind: 'read', source, output });
  return output;
}

/**
 * Plans a field from `relationshipFields` whose parent is not a row of the same source: the rows of `scope` in which
 * `columns` equal a key. Run it with `Run.readEach`.
 */
export function planJoinedRead(
  scope: TableScope,
  { columns, cardinality }: { columns: readonly string[]; cardinality: 'object' | 'array' },
  field: SelectedField,
  context: PlanContext,
): Authorized<Output> {
  const reached = { rows: { ...rowsOf(scope.table), key: equalsKey(scope, columns) }, scope };
  const plan = (): Output => {
    if (field.kind === 'relationshipAggregate') return planAggregate(reached, field, context);
    if (field.kind === 'relationshipConnection') return planConnection(reached, field, context);
    if (cardinality === 'array') return planList(reached, field, context);
    return {
      kind: 'row',
      selection: { rows: reached.rows, where: always },
      each: planRow(scope, field.select(), context),
    };
  };
  return authorized(scope, plan(), context);
}

/** Likewise for one row, when the client chooses the keys. They then match only what the role may read. */
export function planReadByKey(
  scope: TableScope,
  columns: readonly string[],
  fields: readonly SelectedField[],
  context: PlanContext,
): Authorized<Output> {
  const selection = { rows: rowsOf(scope.table), where: equalsKey(scope, columns) };
  const each = planRow(scope, fields, context);
  return authorized(scope, { kind: 'row', selection, each }, context);
}
