import { randomBytes } from 'node:crypto';
import type { RequestHeaders, Session } from '../auth/identity.js';
import { literal, sql, type Sql } from '../postgres/sql.js';

/** Continues the caller's W3C or B3 trace, or starts one. */
function traceContextOf(headers: RequestHeaders): Record<string, string> {
  const given = headers.traceparent?.split('-')[1] ?? headers['x-b3-traceid'] ?? '';
  const random = randomBytes(24).toString('hex');
  const traceId = /^([\da-f]{16}){1,2}$/.test(given) ? given : random.slice(16);
  return { trace_id: traceId, span_id: random.slice(0, 16), sampling_state: '1' };
}

/** Tells event triggers, and users' own triggers, who is writing. It lasts until the transaction ends. */
export function sessionSettings(session: Session, headers: RequestHeaders): Sql {
  const [user, trace] = [literal(JSON.stringify(session)), literal(JSON.stringify(traceContextOf(headers)))];
  return sql`SET LOCAL "hasura.user" = ${user}; SET LOCAL "hasura.tracecontext" = ${trace}`;
}
