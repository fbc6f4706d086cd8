const COLUMNS = Array.from({ length: 12 }, (_, index) => `value_${index}`);

export const ROLES = Array.from({ length: 10 }, (_, index) => `role_${index}`);

export const tableName = (index) => `table_${index}`;

const parentOf = (index) => tableName(index >> 1);

/** Tables of 15 columns that form a binary tree of foreign keys. In batches, since each takes locks. */
export function schemaBatches(count) {
  const statements = Array.from(
    { length: count },
    (_, index) => `CREATE TABLE ${tableName(index)} (
      id integer PRIMARY KEY, owner_id integer NOT NULL, parent_id integer REFERENCES ${parentOf(index)},
      ${COLUMNS.map((column) => `${column} integer`).join(', ')});`,
  );
  return Array.from({ length: Math.ceil(count / 200) }, (_, batch) =>
    statements.slice(batch * 200, (batch + 1) * 200).join('\n'),
  );
}

function tableEntry(index, count, limit) {
  const own = { owner_id: { _eq: 'X-Hasura-User-Id' } };
  const children = [2 * index, 2 * index + 1].filter((child) => child < count);
  const columnsOf = (role) => ['id', 'owner_id', 'parent_id', ...COLUMNS.slice(role)];
  return {
    table: { schema: 'public', name: tableName(index) },
    object_relationships: [{ name: 'parent', using: { foreign_key_constraint_on: 'parent_id' } }],
    array_relationships: children.map((child) => ({
      name: `children_${child}`,
      using: { foreign_key_constraint_on: { table: tableName(child), column: 'parent_id' } },
    })),
    select_permissions: ROLES.map((role, position) => ({
      role,
      permission: { columns: columnsOf(position), filter: position % 2 ? own : { _or: [own, { parent: own }] }, limit },
    })),
    insert_permissions: ROLES.slice(0, 2).map((role) => ({ role, permission: { columns: COLUMNS, check: own } })),
    update_permissions: ROLES.slice(0, 2).map((role) => ({ role, permission: { columns: COLUMNS, filter: own } })),
  };
}

/** Metadata for the first `count` tables. Another `limit` changes every select permission. */
export function generatedMetadata(count, limit = 100) {
  return { version: 2, tables: Array.from({ length: count }, (_, index) => tableEntry(index, count, limit)) };
}
