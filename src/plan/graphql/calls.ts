import { at } from '../../errors/rowcast-error.js';
import type { FunctionCall, Rows, Scalar } from '../../model/predicate.js';
import { callerParameters, callOf, required, rowsOf, rowsOfCall, rowsThrough } from '../../model/reach.js';
import type { ComputedField, SqlFunction } from '../../model/table.js';
import type { TableScope } from '../../schema/table-scope.js';
import { fieldsOf, keywordIn, type InputField } from '../operation/input.js';
import { valueOf } from './values.js';

/** `args` are all the arguments of the field that calls the function. */
export function planCall(target: SqlFunction, args: readonly InputField[]): FunctionCall {
  const input = keywordIn(args, 'args');
  const parameters = callerParameters(target);
  const given = fieldsOf(input).map(({ name, input: argument }) => {
    const parameter = required(parameters, name);
    return [parameter, valueOf(argument, parameter.type)] as const;
  });
  return at(input?.path ?? [], () => callOf(target, new Map(given)));
}

/** Rows of another table, and that table. */
export interface Reached {
  readonly rows: Rows;
  readonly scope: TableScope;
}

/** A table's own rows; for a native query, given its `args`. */
export function reachTable(scope: TableScope, args: readonly InputField[]): Reached {
  const { origin } = scope.table;
  const given = fieldsOf(keywordIn(args, 'args'));
  const values = (origin.kind === 'native' ? origin.arguments : []).flatMap(({ name, type }) => {
    const input = keywordIn(given, name);
    return input ? [[name, valueOf(input, type)] as const] : [];
  });
  return { rows: rowsOf(scope.table, new Map(values)), scope };
}

export function reachRelated(scope: TableScope, name: string): Reached {
  const relationship = required(scope.table.relationships, name);
  return { rows: rowsThrough(relationship, scope.source.tables), scope: scope.other(relationship.target) };
}

/** A computed field gives either a value or rows. */
export function reachComputed(scope: TableScope, name: string, args: readonly InputField[] = []): Scalar | Reached {
  const { function: target, returns }: ComputedField = required(scope.table.computedFields, name);
  const call = planCall(target, args);
  if (returns.kind === 'scalar') return { kind: 'computed', name, call, type: returns.type };
  return { rows: rowsOfCall(returns.table, call), scope: scope.other(returns.table) };
}
