import { arrayOf, pgTypes, type PgType } from '../../catalog/pg-type.js';
import type { PathSegment } from '../../errors/rowcast-error.js';
import type { Predicate } from '../../model/predicate.js';
import { required } from '../../model/reach.js';
import type { RootOperation } from '../../schema/meaning.js';
import type { TableScope } from '../../schema/table-scope.js';
import type { PlanContext } from '../external.js';
import { invalid } from '../operation/document.js';
import { fieldsOf, itemsOf, keywordIn, templateOf, type InputField } from '../operation/input.js';
import type { SelectedField } from '../operation/select.js';
import type { Assignment, Mutation, Output, UpdateOperator, Write } from '../plan.js';
import { planInsert } from './insert.js';
import { planObject } from './object.js';
import { planRow } from './read.js';
import { listOf, presentValueOf, valueOf } from './values.js';
import { planKey, planWhere } from './where.js';

/** Each operator with the type of its operand, where that is not the column's. */
const operandTypes = new Map<UpdateOperator, PgType | undefined>([
  ['_set', undefined],
  ['_inc', undefined],
  ['_prepend', undefined],
  ['_append', undefined],
  ['_delete_key', pgTypes.text],
  ['_delete_elem', pgTypes.integer],
  ['_delete_at_path', arrayOf(pgTypes.text)],
]);

function planAssignments(scope: TableScope, fields: readonly InputField[], path: readonly PathSegment[]): Assignment[] {
  const assignments = [...operandTypes].flatMap(([operator, operandType]) =>
    fieldsOf(keywordIn(fields, operator)).map(({ name: column, input }): Assignment => {
      const type = operandType ?? required(scope.table.columns, column).type;
      // A null operand would make the whole column null, which only `_set` is meant to do.
      const read = operator === '_set' ? valueOf : input.kind === 'list' ? listOf : presentValueOf;
      return { column, operator, value: read(input, type) };
    }),
  );
  const columns = assignments.map(({ column }) => column);
  const repeated = [...new Set(columns.filter((column, index) => columns.lastIndexOf(column) > index))];
  if (repeated.length > 0) {
    throw invalid(`Column found in multiple operators: [${repeated.map((name) => `'${name}'`).join(', ')}].`, path);
  }
  return assignments;
}

function planWrites(scope: TableScope, operation: RootOperation, { args, path: fieldPath }: SelectedField): Write[] {
  const path = [...fieldPath, 'args'];
  const target = { table: scope.table.key, name: scope.table.name, path: [] };
  const filter = (fields: readonly InputField[]): Predicate => planWhere(scope, keywordIn(fields, 'where'));
  const update = (fields: readonly InputField[], where: Predicate, at: readonly PathSegment[]): Write => {
    return {
      kind: 'update',
      ...target,
      input: [templateOf(fields)],
      where,
      assignments: planAssignments(scope, fields, at),
    };
  };
  switch (operation) {
    case 'insert':
      return [planInsert(scope, args, 'objects', path)];
    case 'insert_one':
      return [planInsert(scope, args, 'object', path)];
    case 'update':
      return [update(args, filter(args), path)];
    case 'update_by_pk':
      return [update(args, planKey(scope, fieldsOf(keywordIn(args, 'pk_columns'))), path)];
    case 'update_many':
      return itemsOf(keywordIn(args, 'updates')).map((item) =>
        update(fieldsOf(item), filter(fieldsOf(item)), item.path),
      );
    case 'delete':
      return [{ kind: 'delete', ...target, input: [templateOf(args)], where: filter(args) }];
    case 'delete_by_pk': {
      const input = [{ kind: 'object', members: [['pk_columns', templateOf(args)]] } as const];
      return [{ kind: 'delete', ...target, input, where: planKey(scope, args) }];
    }
    default:
      throw new Error(`${operation} is not a mutation`);
  }
}

/** One mutation, except for `update_many`, which has one for each of its entries. */
export function planMutations(
  scope: TableScope,
  operation: RootOperation,
  field: SelectedField,
  context: PlanContext,
): Mutation[] {
  const writes = planWrites(scope, operation, field);
  const shape = operation === 'insert_one' || operation.endsWith('_by_pk') ? 'row' : 'group';
  const responseField = (part: SelectedField): Output =>
    part.name === 'returning'
      ? { kind: 'groupRows', each: planRow(scope, part.select(), context) }
      : { kind: 'affectedRows' };
  const output = shape === 'row' ? planRow(scope, field.select(), context) : planObject(field.select(), responseField);
  return writes.map((write) => ({ write, shape, output }));
}
