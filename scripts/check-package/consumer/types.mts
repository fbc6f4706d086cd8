import { startServer, type Server, type ServerOptions } from 'rowcast';

const options: ServerOptions = { temporary: true, port: 0, env: { UNSET: undefined }, log: (line) => line.length };
const server: Server = await startServer(options);

export const results: [string, Promise<string>, Promise<void>] = [server.url, server.failure, server.stop()];

// @ts-expect-error A port is a number.
await startServer({ port: '8080' });
