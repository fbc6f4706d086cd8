// Each change comes with the SQL that undoes it. Names are quoted; types, defaults and checks are SQL as it was typed.
import type { Column, Constraint, Relation } from '../../client/catalog.js';
import type { QualifiedName } from '../../client/document.js';
import type { SchemaChange } from '../../client/metadata.js';
import { ident, literal, qualified } from '../../client/quote.js';

export type Ddl = Pick<SchemaChange, 'name' | 'up' | 'down'>;

/** A column as a form holds it, with empty text for what is not set. */
export interface ColumnDraft {
  readonly name: string;
  readonly type: string;
  readonly default: string;
  readonly nullable: boolean;
  readonly comment: string;
}

export interface NewColumn extends ColumnDraft {
  readonly primary: boolean;
  readonly unique: boolean;
}

export const draftOf = (column: Column): ColumnDraft => ({
  ...column,
  default: column.default ?? '',
  comment: column.comment ?? '',
});

const named = (verb: string, { schema, name }: QualifiedName, ...rest: string[]): string =>
  [verb, schema, name, ...rest].join('_').replace(/\W+/g, '_').slice(0, 100);

const alter = (table: QualifiedName, action: string): string => `ALTER TABLE ${qualified(table)} ${action};`;

export const listOf = (columns: readonly string[]): string => `(${columns.map(ident).join(', ')})`;

const definitionOf = (column: ColumnDraft): string =>
  [ident(column.name), column.type, !column.nullable && 'NOT NULL', column.default && `DEFAULT ${column.default}`]
    .filter(Boolean)
    .join(' ');

const commentOn = (table: QualifiedName, { name, comment }: ColumnDraft): string =>
  `COMMENT ON COLUMN ${qualified(table)}.${ident(name)} IS ${literal(comment || null)};`;

export function createTable(table: QualifiedName, columns: readonly NewColumn[], isNewSchema: boolean): Ddl {
  const key = columns.filter(({ primary }) => primary).map(({ name }) => name);
  const lines = [
    ...columns.map((column) => {
      const definition = definitionOf({ ...column, nullable: column.nullable && !column.primary });
      return column.unique ? `${definition} UNIQUE` : definition;
    }),
    ...(key.length > 0 ? [`PRIMARY KEY ${listOf(key)}`] : []),
  ];
  const schema = isNewSchema ? `CREATE SCHEMA IF NOT EXISTS ${ident(table.schema)};\n` : '';
  return {
    name: named('create_table', table),
    up: `${schema}CREATE TABLE ${qualified(table)} (\n  ${lines.join(',\n  ')}\n);`,
    down: `DROP TABLE ${qualified(table)};`,
  };
}

export const renameTable = (table: QualifiedName, name: string): Ddl => ({
  name: named('rename_table', table, 'to', name),
  up: alter(table, `RENAME TO ${ident(name)}`),
  down: alter({ ...table, name }, `RENAME TO ${ident(table.name)}`),
});

export const dropRelation = (table: QualifiedName, kind: Relation['kind']): Ddl => ({
  name: named(`drop_${kind}`, table),
  up: `DROP ${kind.toUpperCase()} ${qualified(table)};`,
  down: '',
});

export const addColumn = (table: QualifiedName, column: ColumnDraft): Ddl => ({
  name: named('add_column', table, column.name),
  up: alter(table, `ADD COLUMN ${definitionOf(column)}`) + (column.comment && `\n${commentOn(table, column)}`),
  down: alter(table, `DROP COLUMN ${ident(column.name)}`),
});

/** Undoing it brings back the column, but not its values, so it must allow nulls. */
export const dropColumn = (table: QualifiedName, column: Column): Ddl => ({
  name: named('drop_column', table, column.name),
  up: alter(table, `DROP COLUMN ${ident(column.name)}`),
  down: alter(table, `ADD COLUMN ${ident(column.name)} ${column.type}`),
});

function columnSteps(table: QualifiedName, from: ColumnDraft, to: ColumnDraft): string {
  const column = ident(to.name);
  const change = (action: string): string => alter(table, `ALTER COLUMN ${column} ${action}`);
  const isRetyped = from.type !== to.type;
  // The old default may not suit the new type, so it makes way first.
  const resetsDefault = isRetyped || from.default !== to.default;
  // A cast to a type with a length would cut values short, where Postgres's own conversion refuses them.
  const cast = /char|bit/i.test(to.type) ? '' : ` USING ${column}::${to.type}`;
  const steps = [
    from.name !== to.name && alter(table, `RENAME COLUMN ${ident(from.name)} TO ${column}`),
    resetsDefault && from.default && change('DROP DEFAULT'),
    isRetyped && change(`TYPE ${to.type}${cast}`),
    resetsDefault && to.default && change(`SET DEFAULT ${to.default}`),
    from.nullable !== to.nullable && change(`${to.nullable ? 'DROP' : 'SET'} NOT NULL`),
    from.comment !== to.comment && commentOn(table, to),
  ];
  return steps.filter(Boolean).join('\n');
}

export const alterColumn = (table: QualifiedName, from: ColumnDraft, to: ColumnDraft): Ddl => ({
  name: named('alter_column', table, from.name),
  up: columnSteps(table, from, to),
  down: columnSteps(table, to, from),
});

type Defined = Pick<Constraint, 'name' | 'definition'>;

const reversed = ({ name, up, down }: Ddl): Ddl => ({ name: name.replace(/^add/, 'drop'), up: down, down: up });

export const addConstraint = (table: QualifiedName, { name, definition }: Defined): Ddl => ({
  name: named('add_constraint', table, name),
  up: alter(table, `ADD CONSTRAINT ${ident(name)} ${definition}`),
  down: alter(table, `DROP CONSTRAINT ${ident(name)}`),
});

export const dropConstraint = (table: QualifiedName, constraint: Defined): Ddl =>
  reversed(addConstraint(table, constraint));

/** `definition` is the whole statement that creates it. */
export const addIndex = (table: QualifiedName, { name, definition }: Defined): Ddl => ({
  name: named('add_index', table, name),
  up: `${definition};`,
  down: `DROP INDEX ${qualified({ schema: table.schema, name })};`,
});

export const dropIndex = (table: QualifiedName, index: Defined): Ddl => reversed(addIndex(table, index));
