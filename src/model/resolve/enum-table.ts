import type { CatalogTable, EnumRows } from '../../catalog/catalog.js';
import { typeLabel } from '../../catalog/pg-type.js';
import { quoted } from '../../metadata/document/common.js';
import { because, invalid } from '../inconsistency.js';
import { isGraphqlName } from '../naming.js';
import type { EnumValue } from '../table.js';

const isEnumValue = (value: string): boolean => isGraphqlName(value) && !['true', 'false', 'null'].includes(value);

function faultsOfShape({ primaryKey, columns }: CatalogTable): string[] {
  const faults: string[] = [];
  const keys = columns.filter(({ name }) => primaryKey?.columns.includes(name));
  const others = columns.filter((column) => !keys.includes(column));
  const [key] = keys;
  const [comment] = others;
  const names = (list: typeof columns): string =>
    list
      .map(({ name }) => name)
      .sort()
      .join(', ');

  if (!key) faults.push('the table must have a primary key');
  else if (keys.length > 1) faults.push(`the table’s primary key must not span multiple columns (${names(keys)})`);
  else if (key.type.name !== 'text') {
    faults.push(`the table’s primary key ("${key.name}") must have type "text", not type "${typeLabel(key.type)}"`);
  }
  if (others.length > 1) {
    const found = `${columns.length} columns (${names(columns)})`;
    faults.push(`the table must have exactly one primary key and optionally one comment column, not ${found}`);
  } else if (comment && comment.type.name !== 'text') {
    const found = `type "${typeLabel(comment.type)}"`;
    faults.push(`the table’s comment column ("${comment.name}") must have type "text", not ${found}`);
  }
  return faults;
}

function faultsOfRows(rows: EnumRows | undefined): string[] {
  if (!rows) return ['the database user may not read it'];
  if (rows.length === 0) return ['the table must have at least one row'];
  const bad = rows.filter(({ value }) => !isEnumValue(value)).map(({ value }) => `"${value}"`);
  if (bad.length === 0) return [];
  return bad.length === 1
    ? [`the value ${bad.join()} is not a valid GraphQL enum value name`]
    : [`the values ${bad.join(', ')} are not valid GraphQL enum value names`];
}

export function resolveEnumValues(table: CatalogTable, rows: EnumRows | undefined): readonly EnumValue[] {
  const shapeFaults = faultsOfShape(table);
  const faults = shapeFaults.length > 0 ? shapeFaults : faultsOfRows(rows);
  if (rows && faults.length === 0) return rows;
  throw invalid(`the table ${quoted(table.name)} cannot be used as an enum ${because(faults)}`);
}
