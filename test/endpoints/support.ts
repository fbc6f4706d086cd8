import { startRowcast } from '../support/index.js';

/** A server with notes that each user sees their own of. */
export async function startNotes(env = {}) {
  const app = await startRowcast({
    env,
    sql: `
      CREATE TABLE note (id bigint PRIMARY KEY, owner int NOT NULL, text text NOT NULL, done boolean, tags jsonb);
      INSERT INTO note VALUES (1, 1, 'a/b ü', true), (2, 2, '42', false), (9007199254740993, 1, 'big', false)`,
  });
  await app.track('note');
  for (const role of ['user', 'editor']) {
    const permission = { columns: '*', filter: { owner: { _eq: 'X-Hasura-User-Id' } } };
    await app.metadata('pg_create_select_permission', { table: 'note', role, permission });
  }
  return {
    ...app,
    collect(name: string, queries: Record<string, string>) {
      const listed = Object.entries(queries).map(([name, query]) => ({ name, query }));
      return app.metadata('create_query_collection', { name, definition: { queries: listed } });
    },
    publish(url: string, methods: string[], collection_name: string, query_name: string, more = {}) {
      const definition = { query: { collection_name, query_name } };
      return app.metadata('create_rest_endpoint', { name: `${methods} ${url}`, url, methods, definition, ...more });
    },
  };
}

export type Notes = Awaited<ReturnType<typeof startNotes>>;

export const user = { role: 'user', session: { 'user-id': 1 } };
