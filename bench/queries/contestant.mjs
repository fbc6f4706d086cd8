// What the processes that Rowcast is measured against have in common.
import { createServer } from 'node:http';

export const databaseUrl = process.argv[2];

/** Rowcast's defaults. */
export const POOL = { max: 50, idleTimeoutMillis: 180_000, options: '-c jit=off' };

/** PostGraphile leaves row rules to Postgres. A request without a role is spared the transaction. */
export function rowRuleSettings({ 'x-hasura-role': role, 'x-hasura-user-id': userId }) {
  return role && { role, 'request.user_id': userId };
}

export function serve(handler) {
  const server = createServer(handler);
  server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
  process.on('disconnect', () => process.exit());
}
