import { RowcastError } from '../../errors/rowcast-error.js';
import { documentCommand, type DocumentCommand } from '../command.js';
import { comment, flag, nonEmptyText, quoted } from '../document/common.js';
import { cardinalities, relationshipSchemas } from '../document/relationship.js';
import type { Cardinality, RelationshipEntry } from '../document/relationship.js';
import type { TableEntry } from '../document/table.js';
import { replaced, updateTable, without } from '../edit.js';
import { tableAddress } from './tables.js';

export function requireFreeName(entry: TableEntry, name: string): void {
  if ([...entry.object_relationships, ...entry.array_relationships].some((taken) => taken.name === name)) {
    throw new RowcastError(
      'already-exists',
      `field with name "${name}" already exists in table ${quoted(entry.table)}`,
    );
  }
}

/** Replaces a relationship of either kind with what `update` returns, or removes it if that is nothing. */
export function updateRelationship(
  entry: TableEntry,
  name: string,
  update: (relationship: RelationshipEntry) => RelationshipEntry | undefined,
): TableEntry {
  for (const cardinality of cardinalities) {
    const key = `${cardinality}_relationships` as const;
    const found = entry[key].find((relationship) => relationship.name === name);
    if (!found) continue;
    const updated = update(found);
    return { ...entry, [key]: updated ? replaced(entry[key], found, updated) : without(entry[key], found) };
  }
  throw new RowcastError('not-exists', `relationship "${name}" does not exist in table ${quoted(entry.table)}`);
}

const create = (cardinality: Cardinality): DocumentCommand =>
  documentCommand(
    tableAddress.extend(relationshipSchemas[cardinality].shape),
    (document, { source, table, ...added }) =>
      updateTable(document, { source, table }, (entry) => {
        requireFreeName(entry, added.name);
        const key = `${cardinality}_relationships` as const;
        return { ...entry, [key]: [...entry[key], added] };
      }),
  );

export const relationshipCommands = {
  create_object_relationship: create('object'),
  create_array_relationship: create('array'),

  drop_relationship: documentCommand(
    tableAddress.extend({ relationship: nonEmptyText, cascade: flag }),
    (document, args) =>
      updateTable(document, args, (entry) => updateRelationship(entry, args.relationship, () => undefined)),
  ),

  set_relationship_comment: documentCommand(
    tableAddress
      .extend({ name: nonEmptyText.optional(), relationship: nonEmptyText.optional(), comment })
      .refine((args) => args.name ?? args.relationship, 'key "relationship" not found'),
    (document, args) =>
      updateTable(document, args, (entry) =>
        updateRelationship(entry, args.relationship ?? args.name ?? '', (found) => ({
          ...found,
          comment: args.comment,
        })),
      ),
  ),
} satisfies Record<string, DocumentCommand>;
