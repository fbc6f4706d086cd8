import type { TablePlan } from '../plan.js';

export const rowCount = (rows: number): string => `${rows.toLocaleString('en-US')} ${rows === 1 ? 'row' : 'rows'}`;

function describeTable(table: TablePlan, all: readonly TablePlan[]): string {
  const columns = table.columns.map(({ name, type, identity }) => `${name} ${type}${identity ? ' identity' : ''}`);
  const keys = table.foreign_keys.map((key) => `foreign key (${key.columns.join(', ')}) references ${key.references}`);
  const objects = table.foreign_keys.flatMap((key) =>
    key.object_relationships.map((name) => `relationship ${name}: ${key.references}`),
  );
  const arrays = all.flatMap((other) =>
    other.foreign_keys
      .filter(({ references }) => references === table.name)
      .flatMap((key) => key.array_relationships.map((name) => `relationship ${name}: [${other.name}]`)),
  );
  const lines = [...columns, `primary key (${table.primary_key.join(', ')})`, ...keys, ...objects, ...arrays];
  return `${table.name} (${rowCount(table.rows)})\n${lines.map((line) => `  ${line}\n`).join('')}`;
}

/** The schema, as `--dry-run` prints it. */
export const describeTables = (tables: readonly TablePlan[]): string =>
  tables.map((table) => describeTable(table, tables)).join('\n');
