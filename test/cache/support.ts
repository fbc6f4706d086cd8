import { expect, vi } from 'vitest';
import { Connection } from '../../src/postgres/connection.js';
import { cleanUp, eventually, waitFor, type TestRowcast } from '../support/index.js';

export const MY_NOTES = 'query @cached { note(order_by: {id: asc}) { body } }';

export const bodies = (...texts: string[]) => ({ note: texts.map((body) => ({ body })) });

/** Counts the statements that servers in this process run to answer queries. */
export function countReads() {
  const spy = vi.spyOn(Connection.prototype, 'run');
  cleanUp(() => spy.mockRestore());
  return () => spy.mock.calls.filter(([{ text }]) => text.includes('AS "json"')).length;
}

type Options = Parameters<TestRowcast['graphql']>[1];

export async function ask(app: TestRowcast, query: string, { variables, ...caller }: Options = {}) {
  const { json, headers, text } = await app.post('/v1/graphql', { query, variables }, caller);
  const [key, family] = ['query', 'query-family'].map((name) => headers.get(`x-hasura-${name}-cache-key`));
  return { ...json, text, headers, key, family };
}

/** `isHit` tells whether asking ran no statement, and `untilHit` asks until that is so. */
export function watchHits() {
  const reads = countReads();
  async function isHit(...request: Parameters<typeof ask>) {
    const before = reads();
    expect((await ask(...request)).errors).toBeUndefined();
    return reads() === before;
  }
  const untilHit = (...request: Parameters<typeof ask>) =>
    eventually(async () => expect(await isHit(...request)).toBe(true));
  return { reads, isHit, untilHit };
}

export const clear = (app: TestRowcast, parameters = '', caller = {}) =>
  app.post(`/pro/cache/clear${parameters}`, {}, caller);

export const GATED = `
  CREATE FUNCTION gated_body(note note) RETURNS text STABLE LANGUAGE sql
  AS 'SELECT note.body FROM pg_advisory_xact_lock_shared(7)'`;

/** Holds each statement that reads `gated_body`, after it has taken its snapshot. */
export async function closeGate(app: TestRowcast) {
  const holder = await app.database.connect();
  await holder.query('SELECT pg_advisory_lock(7)');
  const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`;
  return {
    reached: (count = 1) => waitFor(async () => (await app.sql(waiting)).length >= count),
    open: () => holder.query('SELECT pg_advisory_unlock(7)'),
  };
}

export const addComputedField = (app: TestRowcast, name: string, definition = {}) =>
  app.metadata('pg_add_computed_field', { table: 'note', name, definition: { function: name, ...definition } });
