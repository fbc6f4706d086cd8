import { startRowcast } from '../support/index.js';

export const blogSql = `
  CREATE TABLE author (id serial PRIMARY KEY, name text NOT NULL, salary int, active boolean NOT NULL DEFAULT true);
  CREATE TABLE article (id serial PRIMARY KEY, title text, author_id int NOT NULL REFERENCES author, editor_id int);
  CREATE TABLE tag (id serial PRIMARY KEY, label text);
  CREATE FUNCTION search(term text) RETURNS SETOF article LANGUAGE sql STABLE
    AS 'SELECT * FROM article WHERE title LIKE term';
  CREATE FUNCTION shout(a author) RETURNS text LANGUAGE sql STABLE AS 'SELECT upper(a.name)';
  INSERT INTO author (name, salary) VALUES ('Ann', 10), ('Bob', 20);
  INSERT INTO article (title, author_id) VALUES ('One', 1), ('Two', 2)`;

const me = { _eq: 'X-Hasura-User-Id' };

export const blogMetadata = () => ({
  version: 2,
  tables: [
    {
      table: 'author',
      array_relationships: [
        { name: 'articles', using: { foreign_key_constraint_on: { table: 'article', column: 'author_id' } } },
      ],
      computed_fields: [{ name: 'shout', definition: { function: 'shout' } }],
      select_permissions: [{ role: 'user', permission: { columns: ['id', 'name'], filter: { active: true } } }],
    },
    {
      table: 'article',
      object_relationships: [{ name: 'author', using: { foreign_key_constraint_on: 'author_id' } }],
      select_permissions: [{ role: 'user', permission: { columns: ['id', 'title'], filter: { author: { id: me } } } }],
    },
  ],
  functions: [{ function: 'search' }],
});

/** A server with a few related tables tracked, and `tag` left untracked. */
export async function startBlog(options: Parameters<typeof startRowcast>[0] = {}) {
  const app = await startRowcast({ ...options, sql: `${blogSql}; ${options.sql ?? ''}` });
  await app.metadata('replace_metadata', blogMetadata());
  return withHelpers(app);
}

export function withHelpers(app: Awaited<ReturnType<typeof startRowcast>>) {
  const exported = () => app.metadata('export_metadata');
  return {
    ...app,
    exported,
    /** The body of the reply, whatever its status. */
    send: async (type, args, route = '/v1/metadata') => (await app.post(route, { type, args })).json,
    tableEntry: async (name) => (await exported()).sources[0].tables.find(({ table }) => table.name === name),
    trackedTables: async () => (await exported()).sources[0].tables.map(({ table }) => table.name),
    inconsistent: async () => (await app.metadata('get_inconsistent_metadata')).inconsistent_objects,
    version: async () => (await app.sql('SELECT resource_version FROM hdb_catalog.hdb_metadata'))[0].resource_version,
  };
}

export const step = (type, args) => ({ type, args });

export const asUser = (id) => ({ role: 'user', session: { 'user-id': id } });
