import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { useServer } from 'graphql-ws/use/ws';
import { createSchema, createYoga } from 'graphql-yoga';
import { SubscriptionServer } from 'subscriptions-transport-ws';
import { WebSocketServer } from 'ws';

// The copy that the servers load. A bundler would give this file another, which refuses their schemas.
const { execute, subscribe } = createRequire(import.meta.url)('graphql');

/** A GraphQL Yoga server on loopback that records what it is asked. Resolvers get `headers` and `response`. */
export async function serveGraphql(definition, { port = 0, legacySockets = false } = {}) {
  let schema = createSchema(definition);
  const remote = { calls: [], introspections: [], connections: [] };
  const record = ({ params, request }) => {
    const list = params.operationName === 'IntrospectionQuery' ? remote.introspections : remote.calls;
    list.push({ ...params, headers: Object.fromEntries(request.headers) });
  };
  const yoga = createYoga({
    schema: () => schema,
    context: ({ req, res }) => ({ headers: req.headers, response: res }),
    plugins: [{ onParams: record }],
    logging: false,
    maskedErrors: false,
  });
  const server = createServer(yoga);
  const sockets = new WebSocketServer({ server });
  if (legacySockets) {
    sockets.options.handleProtocols = () => 'graphql-ws';
    SubscriptionServer.create({ schema, execute, subscribe }, sockets);
  } else {
    const onConnect = ({ connectionParams, extra }) => {
      remote.connections.push({ params: connectionParams, headers: extra.request.headers });
    };
    useServer({ schema, onConnect }, sockets);
  }
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return Object.assign(remote, {
    port: server.address().port,
    url: `http://127.0.0.1:${server.address().port}/graphql`,
    sockets: sockets.clients,
    change: (next) => void (schema = createSchema(next)),
    async close() {
      for (const socket of sockets.clients) socket.terminate();
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  });
}
