import { createClient } from 'graphql-ws';
import { expect, test } from 'vitest';
import WebSocket from 'ws';
import { cleanUp, createDatabase, eventually, queueBackends, spawnRowcast, startWebhook } from '../support/index.js';
import { readShared } from './material.js';

const customer = (id: number) => ({ role: 'customer', session: { 'user-id': id } });

test.for(queueBackends)(
  'query, live push, webhook and action on Chinook, with queues on $name',
  async (backend, context) => {
    const hook = await startWebhook((_request, index) => ({ status: index === 0 ? 500 : 200 }));
    const handler = await startWebhook(({ json }) => ({
      body: { text: `Hello, customer ${json.session_variables['x-hasura-user-id']}` },
    }));
    const database = await createDatabase(readShared('data/chinook/dump.sql.gz'));
    const app = await spawnRowcast({
      database,
      env: { ...backend.env(context), HANDLER: handler.url, HANDLER_KEY: 'the-key' },
    });
    expect((await app.post('/v1/metadata', readShared('data/chinook/replace_metadata.json'))).status).toBe(200);
    await app.metadata('pg_create_event_trigger', {
      name: 'moved',
      table: 'Customer',
      webhook: hook.url,
      update: { columns: ['City'] },
      retry_conf: { num_retries: 1, interval_sec: 1 },
    });

    const subscribe = (id: number) => {
      const client = createClient({
        url: app.wsUrl,
        webSocketImpl: WebSocket,
        connectionParams: { headers: app.headersFor(customer(id)) },
      });
      cleanUp(() => client.dispose());
      const pushes = [];
      const keep = (push) => void pushes.push(push.data?.Customer ?? push);
      client.subscribe(
        { query: 'subscription { Customer { CustomerId City } }' },
        { next: keep, error: keep, complete() {} },
      );
      return pushes;
    };
    const [own, other] = [subscribe(4), subscribe(5)];
    const pushed = (...cities: string[]) =>
      eventually(() => expect(own).toEqual(cities.map((City) => [{ CustomerId: 4, City }])));
    await pushed('Oslo');

    const move = 'mutation { update_Customer(where: {}, _set: { City: "Bergen" }) { affected_rows } }';
    expect(await app.graphql(move, customer(4))).toEqual({ data: { update_Customer: { affected_rows: 1 } } });
    await pushed('Oslo', 'Bergen');
    const [failed, retried] = await hook.received(2);
    expect(retried.json).toMatchObject({
      id: failed.json.id,
      delivery_info: { current_retry: 1 },
      event: {
        op: 'UPDATE',
        session_variables: { 'x-hasura-user-id': '4' },
        data: { old: { City: 'Oslo' }, new: { City: 'Bergen' } },
      },
    });

    await database.sql(`UPDATE "Customer" SET "City" = 'Tromsø' WHERE "CustomerId" = 4`);
    await pushed('Oslo', 'Bergen', 'Tromsø');
    expect((await hook.received(3))[2].json.event).toMatchObject({
      session_variables: null,
      data: { new: { City: 'Tromsø' } },
    });
    expect(other).toEqual([[{ CustomerId: 5, City: 'Prague' }]]);

    await app.metadata('set_custom_types', {
      objects: [{ name: 'Greeting', fields: [{ name: 'text', type: 'String!' }] }],
    });
    const headers = [{ name: 'x-key', value_from_env: 'HANDLER_KEY' }];
    await app.metadata('create_action', {
      name: 'greet',
      definition: { handler: '{{HANDLER}}/greet', output_type: 'Greeting', headers },
    });
    await app.metadata('create_action_permission', { action: 'greet', role: 'customer' });
    expect(await app.graphql('mutation { greet { text } }', customer(4))).toEqual({
      data: { greet: { text: 'Hello, customer 4' } },
    });
    expect(handler.requests).toMatchObject([{ path: '/greet', headers: { 'x-key': 'the-key' } }]);
  },
);
