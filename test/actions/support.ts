import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { cleanUp, type TestRowcast } from '../support/index.js';

/** `{ id: 'Int!' }` as the list that metadata wants. */
export const typed = (types: Record<string, string>) => Object.entries(types).map(([name, type]) => ({ name, type }));

export async function createAction(app: TestRowcast, name: string, definition: object, ...roles: string[]) {
  await app.metadata('create_action', { name, definition: { handler: `{{HANDLER}}/${name}`, ...definition } });
  for (const role of roles) await app.metadata('create_action_permission', { action: name, role });
}

export const shop = `
  CREATE TABLE customer (id bigint PRIMARY KEY, name text NOT NULL, secret text);
  CREATE TABLE purchase (id int PRIMARY KEY, customer_id bigint NOT NULL, total int NOT NULL);
  INSERT INTO customer VALUES (1, 'Ada', 'a'), (2, 'Bob', 'b'), (9007199254740993, 'Big', 'c');
  INSERT INTO purchase VALUES (1, 1, 10), (2, 1, 20), (3, 2, 30)`;

export const receipt = {
  name: 'Receipt',
  fields: typed({ customer_id: 'ID', note: 'String' }),
  relationships: [
    { name: 'customer', type: 'object', remote_table: 'customer', field_mapping: { customer_id: 'id' } },
    { name: 'purchases', type: 'array', remote_table: 'purchase', field_mapping: { customer_id: 'customer_id' } },
  ],
};

/** A promise that the test resolves. */
export function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

/** The results of a subscription so far, and whether it has ended. */
export function subscribe(app: Pick<TestRowcast, 'wsUrl' | 'headersFor'>, query: string, caller = {}) {
  const connectionParams = { headers: app.headersFor(caller) };
  const client = createClient({ url: app.wsUrl, webSocketImpl: WebSocket, connectionParams, retryAttempts: 0 });
  cleanUp(() => client.dispose());
  const seen = { results: [] as unknown[], ended: false };
  const keep = (result: unknown) => void seen.results.push(result);
  client.subscribe({ query }, { next: keep, error: keep, complete: () => (seen.ended = true) });
  return seen;
}
