// Values go both ways as Postgres's own text, so that nothing is rounded or reformatted on the way.
import type { Column, TableShape } from '../../client/catalog.js';
import type { QualifiedName } from '../../client/document.js';
import { ident, literal, qualified } from '../../client/quote.js';

export const PAGE_SIZE = 50;
export const MAX_COUNT = 10_000;
const MAX_CELL_CHARACTERS = 2000;

const compare = (token: string) => (column: string, value: string) => `${column} ${token} ${literal(value)}`;

export const filterOperators = {
  eq: { label: '=', render: compare('=') },
  neq: { label: '≠', render: compare('IS DISTINCT FROM') },
  gt: { label: '>', render: compare('>') },
  gte: { label: '≥', render: compare('>=') },
  lt: { label: '<', render: compare('<') },
  lte: { label: '≤', render: compare('<=') },
  contains: {
    label: 'contains',
    render: (column: string, value: string) =>
      `${column}::text ILIKE ${literal(`%${value.replace(/[\\%_]/g, '\\$&')}%`)}`,
  },
  null: { label: 'is null', render: (column: string) => `${column} IS NULL` },
  notnull: { label: 'is not null', render: (column: string) => `${column} IS NOT NULL` },
};

export interface Filter {
  readonly column: string;
  readonly operator: keyof typeof filterOperators;
  readonly value: string;
}

export interface View {
  readonly filters: readonly Filter[];
  readonly sorted?: { readonly column: string; readonly descending: boolean };
  /** From 1. */
  readonly page: number;
}

/** Columns with their values. */
export type Values = readonly (readonly [column: string, value: string | null])[];

export const primaryKeyOf = ({ constraints }: TableShape): readonly string[] =>
  constraints.find(({ kind }) => kind === 'primary key')?.columns ?? [];

const own = (column: string): string => `t.${ident(column)}`;

const where = (conditions: readonly string[]): string => `WHERE ${conditions.join(' AND ') || 'true'}`;

const matching = (table: QualifiedName, filters: readonly Filter[]): string =>
  `FROM ${qualified(table)} t ${where(filters.map(({ column, operator, value }) => filterOperators[operator].render(own(column), value)))}`;

const isRow = (key: Values): string[] => key.map(([column, value]) => `${own(column)} = ${literal(value)}`);

/** One row more than a page, which tells whether there is a next one. Long values are cut, except in the key. */
export function selectPage(table: QualifiedName, shape: TableShape, { filters, sorted, page }: View): string {
  const key = primaryKeyOf(shape);
  const cells = shape.columns.map(({ name }) =>
    key.includes(name) ? `${own(name)}::text` : `left(${own(name)}::text, ${MAX_CELL_CHARACTERS})`,
  );
  const order = [...(sorted ? [sorted.column] : []), ...key].map(
    (name) => own(name) + (sorted?.descending ? ' DESC' : ''),
  );
  const orderBy = order.length > 0 ? `ORDER BY ${order.join(', ')}` : '';
  const range = `LIMIT ${PAGE_SIZE + 1} OFFSET ${(page - 1) * PAGE_SIZE}`;
  return `SELECT ARRAY[${cells.join(', ')}]::text[] AS cells ${matching(table, filters)} ${orderBy} ${range}`;
}

export const countRows = (table: QualifiedName, filters: readonly Filter[]): string =>
  `SELECT count(*) FROM (SELECT ${matching(table, filters)} LIMIT ${MAX_COUNT + 1}) counted`;

export const selectRow = (table: QualifiedName, columns: readonly Column[], key: Values): string =>
  `SELECT ARRAY[${columns.map(({ name }) => `${own(name)}::text`).join(', ')}] AS cells
   FROM ${qualified(table)} t ${where(isRow(key))}`;

export function insertRow(table: QualifiedName, values: Values): string {
  if (values.length === 0) return `INSERT INTO ${qualified(table)} DEFAULT VALUES`;
  const columns = values.map(([column]) => ident(column)).join(', ');
  return `INSERT INTO ${qualified(table)} (${columns}) VALUES (${values.map(([, value]) => literal(value)).join(', ')})`;
}

/** Returns a row only if the columns that change still hold what they did `before`. */
export function updateRow(table: QualifiedName, key: Values, before: Values, after: Values): string {
  const assignments = after.map(([column, value]) => `${ident(column)} = ${literal(value)}`).join(', ');
  const unchanged = before.map(([column, value]) => `${own(column)}::text IS NOT DISTINCT FROM ${literal(value)}`);
  return `UPDATE ${qualified(table)} t SET ${assignments} ${where([...isRow(key), ...unchanged])} RETURNING true`;
}

export const deleteRow = (table: QualifiedName, key: Values): string =>
  `DELETE FROM ${qualified(table)} t WHERE ${isRow(key).join(' AND ')}`;
