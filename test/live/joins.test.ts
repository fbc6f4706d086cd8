import { expect, test, vi } from 'vitest';
import { Execution } from '../../src/execute/execution.js';
import { cleanUp, createDatabase, eventually } from '../support/index.js';
import { connect, liveEnv, startWithNotes } from './support.js';

async function startWithAuthors(interval: string) {
  const people = await createDatabase(`CREATE TABLE person AS SELECT 1 AS id, 'Ann' AS name`);
  const app = await startWithNotes(liveEnv('commits', interval));
  await app.metadata('pg_add_source', {
    name: 'people',
    configuration: { connection_info: { database_url: people.url } },
  });
  await app.metadata('pg_track_table', { source: 'people', table: 'person' });
  const to_source = { relationship_type: 'object', source: 'people', table: 'person', field_mapping: { owner: 'id' } };
  await app.metadata('pg_create_remote_relationship', { table: 'note', name: 'author', definition: { to_source } });
  return { app, people, client: await connect(app) };
}

const AUTHOR = 'subscription { note_by_pk(id: 1) { author { name } } }';

test('a change at the far end of a remote relationship is pushed, and streams join each batch', async () => {
  const { people, client } = await startWithAuthors('100');
  const note = client.subscribe(AUTHOR);
  const stream = client.subscribe(
    'subscription { note_stream(batch_size: 1, cursor: {initial_value: {id: 0}}) { author { name } } }',
  );
  await eventually(() => expect(stream.results).toEqual([[{ author: { name: 'Ann' } }], [{ author: null }]]));
  await note.until({ author: { name: 'Ann' } });
  await people.sql(`UPDATE person SET name = 'Anna'`);
  await note.until({ author: { name: 'Anna' } });
  expect(note.results).toHaveLength(2);
});

test('a newcomer does not make the others fetch the far end again', async () => {
  const { client } = await startWithAuthors('3600000');
  const finish = vi.spyOn(Execution.prototype, 'finish');
  cleanUp(() => finish.mockRestore());
  for (let count = 0; count < 5; count++) await client.subscribe(AUTHOR).until({ author: { name: 'Ann' } });
  expect(finish).toHaveBeenCalledTimes(5);
});
