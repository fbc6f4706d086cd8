import { sameName } from '../../metadata/document/common.js';
import type { MetadataDocument } from '../../metadata/document/document.js';
import { relationshipSchemas, type RelationshipEntry } from '../../metadata/document/relationship.js';
import { tableSchema, type TableEntry } from '../../metadata/document/table.js';
import { updateSource } from '../../metadata/edit.js';
import { parseWith } from '../../metadata/parse.js';
import { inSchema, type ImportPlan, type TablePlan } from '../plan.js';

function relationshipsOf({ name: table, foreign_keys }: TablePlan, tables: readonly TablePlan[]) {
  const objects = foreign_keys.flatMap(({ columns, object_relationships }) => {
    const using = { foreign_key_constraint_on: columns.length === 1 ? columns[0] : columns };
    return object_relationships.map((name) => parseWith(relationshipSchemas.object, { name, using }));
  });
  const arrays = tables.flatMap((other) =>
    other.foreign_keys.flatMap(({ columns, references, array_relationships }) => {
      if (references !== table) return [];
      const using = { foreign_key_constraint_on: { table: inSchema(other.name), columns } };
      return array_relationships.map((name) => parseWith(relationshipSchemas.array, { name, using }));
    }),
  );
  return { objects, arrays };
}

function withRelationships(entry: TableEntry, table: TablePlan, tables: readonly TablePlan[]): TableEntry {
  const { objects, arrays } = relationshipsOf(table, tables);
  const added = new Set([...objects, ...arrays].map(({ name }) => name));
  const isKept = ({ name }: RelationshipEntry): boolean => !added.has(name);
  return {
    ...entry,
    object_relationships: [...entry.object_relationships.filter(isKept), ...objects],
    array_relationships: [...entry.array_relationships.filter(isKept), ...arrays],
  };
}

/** Tracks the tables and their relationships. One that was tracked already keeps its permissions and all else. */
export function withImportedTables(document: MetadataDocument, { source, tables }: ImportPlan): MetadataDocument {
  return updateSource(document, source, (entry) => {
    const entries = [...entry.tables];
    for (const table of tables) {
      const name = inSchema(table.name);
      const index = entries.findIndex((tracked) => sameName(tracked.table, name));
      const tracked = entries[index] ?? parseWith(tableSchema, { table: name });
      entries[index < 0 ? entries.length : index] = withRelationships(tracked, table, tables);
    }
    return { ...entry, tables: entries };
  });
}
