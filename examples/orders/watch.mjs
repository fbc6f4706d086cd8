// Stands for your app: a stock graphql-ws client that follows the orders of customer 1.
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';

export function watchOrders(url, adminSecret) {
  const headers = { 'x-hasura-role': 'customer', 'x-hasura-user-id': '1', 'x-hasura-admin-secret': adminSecret };
  const client = createClient({
    url: `${url.replace('http', 'ws')}/v1/graphql`,
    webSocketImpl: WebSocket,
    connectionParams: { headers },
  });
  client.subscribe(
    { query: 'subscription { orders(order_by: { id: desc }, limit: 3) { id item status } }' },
    {
      next: ({ data, errors }) => console.log(`[live push] ${JSON.stringify(errors ?? data.orders)}`),
      error: (error) => console.error('[live push] ended:', error.reason ?? error.message ?? error),
      complete() {},
    },
  );
  return client;
}
