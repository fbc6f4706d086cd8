import { setTimeout as sleep } from 'node:timers/promises';
import type { SourceHealth } from '../../admin/source-health.js';
import { VERSION } from '../../config/version.js';
import type { CurrentModel } from '../../model/current-model.js';
import type { Queryable } from '../../postgres/connection.js';
import { sql } from '../../postgres/sql.js';
import type { Exchange } from '../exchange.js';
import { jsonReply, textReply, type Reply } from '../reply.js';
import type { Route } from '../route.js';

const PROBE_TIMEOUT_MS = 5000;

/** With its prefix, the version cannot be mistaken for that of a Hasura older than 1.0. */
export const PUBLIC_VERSION = `rowcast-${VERSION}`;

export function healthRoutes(models: CurrentModel, metadataDatabase: Queryable): Route[] {
  // Anyone may ask, so those who ask together share one statement.
  let probing: Promise<boolean> | undefined;
  const probe = (): Promise<boolean> =>
    Promise.race([metadataDatabase.query(sql`SELECT 1`).then(Boolean), sleep(PROBE_TIMEOUT_MS, false, { ref: false })])
      .catch(() => false)
      .finally(() => (probing = undefined));

  async function handle({ query }: Exchange): Promise<Reply> {
    if (!(await (probing ??= probe()))) return textReply('ERROR', 500);
    if (models.get().inconsistencies.length === 0) return textReply('OK');
    return query.get('strict')?.toLowerCase() === 'true'
      ? textReply('ERROR: inconsistent objects in schema', 500)
      : textReply('WARN: inconsistent objects in schema');
  }

  const version = jsonReply({ server_type: 'ce', version: PUBLIC_VERSION });
  return [
    { methods: ['GET', 'HEAD'], path: '/healthz', handle },
    { methods: ['GET', 'HEAD'], path: '/hasura/healthz', handle },
    { methods: ['GET', 'HEAD'], path: '/v1/version', handle: () => version },
  ];
}

/** It cannot be turned off, and is for admins because a report quotes the database's errors. */
export const sourceHealthRoute = (health: SourceHealth): Route => ({
  methods: ['GET'],
  path: '/healthz/sources',
  async handle(exchange) {
    await exchange.authenticateAdmin();
    return jsonReply(Object.fromEntries(health.reports));
  },
});
