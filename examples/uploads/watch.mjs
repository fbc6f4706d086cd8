// Stands for your app: follows the files of the user whose token it is given.
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';

const { ROWCAST_URL = 'http://localhost:8080', TOKEN } = process.env;
if (!TOKEN) throw new Error('set TOKEN to the auth_token of a login');

const client = createClient({
  url: `${ROWCAST_URL.replace('http', 'ws')}/v1/graphql`,
  webSocketImpl: WebSocket,
  connectionParams: { headers: { authorization: `Bearer ${TOKEN}` } },
});
const query = 'subscription { files(order_by: { created_at: asc }) { file_id file_size owner { email } } }';
for await (const { data, errors } of client.iterate({ query })) {
  console.log(`[live push] ${JSON.stringify(errors ?? data.files)}`);
}
