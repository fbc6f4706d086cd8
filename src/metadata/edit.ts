import { RowcastError } from '../errors/rowcast-error.js';
import type { QualifiedName } from '../postgres/sql.js';
import { quoted, sameName } from './document/common.js';
import type { MetadataDocument } from './document/document.js';
import type { FunctionEntry } from './document/function.js';
import type { SourceEntry } from './document/source.js';
import type { TableEntry } from './document/table.js';

/** How commands name a table. */
export interface TableAddress {
  readonly source: string;
  readonly table: QualifiedName;
}

export interface FunctionAddress {
  readonly source: string;
  readonly function: QualifiedName;
}

export const replaced = <Item>(items: readonly Item[], old: Item, next: Item): readonly Item[] =>
  items.with(items.indexOf(old), next);

export const without = <Item>(items: readonly Item[], unwanted: Item): readonly Item[] =>
  items.filter((item) => item !== unwanted);

export const noSuchSource = (name: string): RowcastError =>
  new RowcastError('not-exists', `source with name "${name}" does not exist`);

export function findSource(document: MetadataDocument, name: string): SourceEntry {
  const source = document.sources.find((candidate) => candidate.name === name);
  if (!source) throw noSuchSource(name);
  return source;
}

export function updateSource(
  document: MetadataDocument,
  name: string,
  update: (source: SourceEntry) => SourceEntry,
): MetadataDocument {
  const source = findSource(document, name);
  return { ...document, sources: replaced(document.sources, source, update(source)) };
}

export function findTable(source: SourceEntry, name: QualifiedName): TableEntry {
  const entry = source.tables.find(({ table }) => sameName(table, name));
  if (!entry) throw new RowcastError('not-exists', `table ${quoted(name)} does not exist in source: ${source.name}`);
  return entry;
}

export function updateTable(
  document: MetadataDocument,
  address: TableAddress,
  update: (table: TableEntry) => TableEntry,
): MetadataDocument {
  return updateSource(document, address.source, (source) => {
    const entry = findTable(source, address.table);
    return { ...source, tables: replaced(source.tables, entry, update(entry)) };
  });
}

export function findFunction(source: SourceEntry, name: QualifiedName): FunctionEntry {
  const entry = source.functions.find((candidate) => sameName(candidate.function, name));
  if (!entry) throw new RowcastError('not-exists', `function ${quoted(name)} not found in source: ${source.name}`);
  return entry;
}

export function updateFunction(
  document: MetadataDocument,
  address: FunctionAddress,
  update: (entry: FunctionEntry) => FunctionEntry,
): MetadataDocument {
  return updateSource(document, address.source, (source) => {
    const entry = findFunction(source, address.function);
    return { ...source, functions: replaced(source.functions, entry, update(entry)) };
  });
}
