import { createDatabase, startRowcast } from '../../support/index.js';

export const SEATS = '{ seat(order_by: { name: asc }) { name } }';

/** A database in which each role and user sees one row, whose name says who they are. An admin sees them all. */
export async function createSeats() {
  const database = await createDatabase(`
    CREATE TABLE seat (name text PRIMARY KEY, role text, user_id int);
    INSERT INTO seat VALUES ('anonymous', 'anonymous', NULL), ('editor 1', 'editor', 1), ('user 1', 'user', 1), ('user 2', 'user', 2)`);
  const app = await startRowcast({ database });
  await app.track('seat');
  for (const role of ['anonymous', 'editor', 'user']) {
    const filter = { role: { _eq: role }, ...(role !== 'anonymous' && { user_id: { _eq: 'X-Hasura-User-Id' } }) };
    await app.metadata('pg_create_select_permission', { table: 'seat', role, permission: { columns: '*', filter } });
  }
  await app.stop();
  return database;
}

export const whoSees = (seats?: { name: string }[]) =>
  seats?.length === 4 ? 'admin' : seats?.map(({ name }) => name).join();
