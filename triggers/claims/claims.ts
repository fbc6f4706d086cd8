import { prepare, type Connection } from '../../src/postgres/connection.js';
import { migrate } from '../../src/postgres/migrate.js';
import { literal, sql, type Sql } from '../../src/postgres/sql.js';

/** The events of one trigger in one table. One-off events have no trigger, and go by the empty name. */
export interface StreamKey {
  readonly kind: 'event' | 'cron' | 'one_off';
  readonly trigger: string;
}

export interface Census {
  /** Events whose job no worker has started. */
  readonly queued: number;
  /** Requests that all claims stand for. */
  readonly requests: number;
  /** Until the rate limit allows a request. Negative once it does. */
  readonly rateWaitMs: number | null;
}

export interface Holding {
  readonly id: string;
  /** What is left of the claim, when that has changed. */
  readonly ids?: readonly string[];
}

export const migrateClaims = (connection: Connection): Promise<void> =>
  migrate(connection, 'claims', new URL('migrations/', import.meta.url));

/** Claims of one stream are made one at a time, which is what makes limits and order hold across instances. */
export const lockStream = ({ kind, trigger }: StreamKey): Sql =>
  sql`SELECT pg_advisory_xact_lock(hashtext('rowcast claims'), hashtext(${literal(`${kind} ${trigger}`)}));`;

/** The ids under a claim. Through an array, so that the planner always expects few and hashes them. */
export const claimedIds = (kind: StreamKey['kind'], trigger: Sql, condition: Sql = sql`true`): Sql => sql`
  SELECT unnest(ARRAY(
    SELECT unnest(event_ids) FROM hdb_catalog.rowcast_claims
    WHERE kind = ${literal(kind)} AND trigger_name = ${trigger} AND ${condition}
  ))`;

const census = prepare(sql`
  WITH expired AS (
    DELETE FROM hdb_catalog.rowcast_claims WHERE id = ANY (ARRAY(
      SELECT id FROM hdb_catalog.rowcast_claims
      WHERE kind = $1 AND trigger_name = $2 AND expires_at <= now() FOR UPDATE SKIP LOCKED
    )) RETURNING id
  )
  SELECT
    coalesce(sum(cardinality(event_ids)) FILTER (WHERE NOT started), 0)::integer AS queued,
    coalesce(sum((cardinality(event_ids) + $3::integer - 1) / $3::integer), 0)::integer AS requests,
    (SELECT date_part('epoch', next_at - clock_timestamp()) * 1000
      FROM hdb_catalog.rowcast_rate_limits WHERE kind = $1 AND trigger_name = $2) AS "rateWaitMs"
  FROM hdb_catalog.rowcast_claims
  WHERE kind = $1 AND trigger_name = $2 AND id NOT IN (SELECT id FROM expired)`);

/** Frees the claims whose lease has run out, and counts the others. */
export async function takeCensus(connection: Connection, stream: StreamKey, eventsPerRequest: number): Promise<Census> {
  const [row] = await connection.run<Census>(census, [stream.kind, stream.trigger, eventsPerRequest]);
  return row ?? { queued: 0, requests: 0, rateWaitMs: null };
}

const insert = prepare(sql`
  INSERT INTO hdb_catalog.rowcast_claims (id, kind, trigger_name, event_ids, expires_at)
  VALUES ($1, $2, $3, $4, clock_timestamp() + make_interval(secs => $5))`);

export async function insertClaim(
  connection: Connection,
  stream: StreamKey,
  claim: Required<Holding>,
  leaseSeconds: number,
): Promise<void> {
  await connection.run(insert, [claim.id, stream.kind, stream.trigger, claim.ids, leaseSeconds]);
}

const pace = prepare(sql`
  INSERT INTO hdb_catalog.rowcast_rate_limits (kind, trigger_name, next_at)
  VALUES ($1, $2, clock_timestamp() + make_interval(secs => $3))
  ON CONFLICT (kind, trigger_name) DO UPDATE SET next_at = excluded.next_at`);

export async function setRateWait(connection: Connection, stream: StreamKey, waitMs: number): Promise<void> {
  await connection.run(pace, [stream.kind, stream.trigger, waitMs / 1000]);
}

const start = prepare(sql`
  UPDATE hdb_catalog.rowcast_claims SET started = true, expires_at = clock_timestamp() + make_interval(secs => $2)
  WHERE id = $1 AND NOT started RETURNING id`);

/** Succeeds once for a claim, so a job that comes twice, or after its lease, does nothing. */
export async function startClaim(connection: Connection, id: string, leaseSeconds: number): Promise<boolean> {
  return (await connection.run(start, [id, leaseSeconds])).length > 0;
}

const decline = prepare(sql`DELETE FROM hdb_catalog.rowcast_claims WHERE id = $1 AND NOT started RETURNING id`);

export async function declineClaim(connection: Connection, id: string): Promise<boolean> {
  return (await connection.run(decline, [id])).length > 0;
}

const hold = prepare(sql`
  WITH held AS (
    SELECT * FROM json_to_recordset($1) AS held (id uuid, ids text[])
  ), released AS (
    DELETE FROM hdb_catalog.rowcast_claims claim USING held WHERE claim.id = held.id AND held.ids = '{}'
  )
  UPDATE hdb_catalog.rowcast_claims claim
  SET event_ids = coalesce(held.ids, claim.event_ids), expires_at = clock_timestamp() + make_interval(secs => $2)
  FROM held WHERE claim.id = held.id AND held.ids IS DISTINCT FROM '{}'
  RETURNING claim.id`);

/** Renews claims and releases the empty ones. Returns those that are still ours. */
export async function holdClaims(
  connection: Connection,
  holdings: readonly Holding[],
  leaseSeconds: number,
): Promise<Set<string>> {
  const rows = await connection.run<{ id: string }>(hold, [JSON.stringify(holdings), leaseSeconds]);
  return new Set(rows.map(({ id }) => id));
}
