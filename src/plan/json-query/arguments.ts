import type { GraphqlSettings } from '../../config/settings/graphql.js';
import { at, RowcastError, type PathSegment } from '../../errors/rowcast-error.js';
import { isJsonArray, isJsonObject, jsonKind, ownValue, type JsonObject, type JsonValue } from '../../json/value.js';
import { parseWhere, tableNamed } from '../../model/parse-predicate.js';
import { always, type ColumnScalar, type Predicate } from '../../model/predicate.js';
import { columnScalar } from '../../model/reach.js';
import type { Table } from '../../model/table.js';
import type { Authorizer } from '../authorize.js';
import { formatOf } from '../format.js';
import type { Member, Output } from '../plan.js';

export interface JsonQueryContext {
  readonly authorizer: Authorizer;
  readonly settings: GraphqlSettings;
}

export const malformed = (message: string, ...path: PathSegment[]): RowcastError =>
  new RowcastError('parse-failed', message, { path });

export const wrongKind = (name: string, expected: string, value: JsonValue | undefined): RowcastError =>
  malformed(`parsing ${name} failed, expected ${expected}, but encountered ${jsonKind(value)}`);

export function asObject(value: JsonValue | undefined): JsonObject {
  if (!isJsonObject(value)) throw wrongKind('Object', 'Object', value);
  return value;
}

export function asText(value: JsonValue | undefined): string {
  if (typeof value !== 'string') throw wrongKind('Text', 'String', value);
  return value;
}

export function eachItem<Item>(value: JsonValue, read: (item: JsonValue) => Item): Item[] {
  if (!isJsonArray(value)) throw wrongKind('[]', 'Array', value);
  return value.map((item, index) => at([index], () => read(item)));
}

export function optionalKey<Result>(
  args: JsonObject,
  key: string,
  read: (value: JsonValue) => Result,
): Result | undefined {
  const value = ownValue(args, key) ?? null;
  return value === null ? undefined : at([key], () => read(value));
}

export function requiredKey<Result>(args: JsonObject, key: string, read: (value: JsonValue) => Result): Result {
  const value = ownValue(args, key);
  if (value === undefined) throw malformed(`key "${key}" not found`);
  return at([key], () => read(value));
}

export const tableOf = (args: JsonObject, { authorizer }: JsonQueryContext): Table =>
  requiredKey(args, 'table', (name) => tableNamed(name, authorizer.source.tables));

export const whereIn =
  (table: Table, { authorizer }: JsonQueryContext) =>
  (where: JsonValue): Predicate =>
    parseWhere(where, table, authorizer.source.tables);

export const optionalWhere = (args: JsonObject, table: Table, context: JsonQueryContext): Predicate =>
  optionalKey(args, 'where', whereIn(table, context)) ?? always;

/** Asks the authorizer early, only so that a refusal has the path of the column. */
export function readableColumn(name: string, table: Table, { authorizer }: JsonQueryContext): ColumnScalar {
  const column = table.columns.get(name);
  if (!column) throw new RowcastError('permission-denied', `no such column exists: "${name}"`);
  authorizer.scalar(columnScalar(column), table.key);
  return columnScalar(column);
}

export function columnMember(name: string, table: Table, context: JsonQueryContext): Member<Output> {
  const value = readableColumn(name, table, context);
  return { key: name, content: { kind: 'scalar', value, format: formatOf(value.type, context.settings) } };
}

/** A key that comes twice keeps its last content. */
export const objectOf = (members: readonly Member<Output>[]): Output => ({
  kind: 'object',
  members: [...new Map(members.map((member) => [member.key, member])).values()],
});
