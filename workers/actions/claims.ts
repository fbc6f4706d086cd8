import { randomUUID } from 'node:crypto';
import { actionLogTable, isPending } from '../../src/actions/log.js';
import { stringifyJson } from '../../src/json/stringify.js';
import type { JsonObject, JsonValue } from '../../src/json/value.js';
import { prepare, type Queryable } from '../../src/postgres/connection.js';
import { placeholder as $, sql } from '../../src/postgres/sql.js';

/** The right to act on one entry of the log. It is void once the entry has another claim. */
export interface Claim {
  readonly id: string;
  readonly claim: string;
}

export interface StartedAction extends Claim {
  readonly action_name: string;
  readonly input_payload: JsonValue;
  readonly request_headers: JsonValue;
  readonly session_variables: JsonObject;
  readonly request_query: string | null;
  readonly age_seconds: number;
}

export type Outcome = { readonly output: JsonValue } | { readonly errors: JsonObject };

const leaseEnd = sql`now() + make_interval(secs => ${$(1)})`;

// What Hasura left behind has no lease, and so is due.
const claimDue = prepare(sql`
  WITH due AS MATERIALIZED (
    SELECT id FROM ${actionLogTable}
    WHERE ${isPending} AND action_name = ANY (${$(3)}::text[]) AND (claimed_until IS NULL OR claimed_until < now())
    ORDER BY created_at
    LIMIT greatest(0, ${$(4)} - (SELECT count(*) FROM ${actionLogTable} WHERE status = 'created' AND claimed_until >= now()))
    FOR UPDATE SKIP LOCKED
  )
  UPDATE ${actionLogTable} SET status = 'created', claim = ${$(2)}, claimed_until = ${leaseEnd}
  WHERE id = ANY (ARRAY(SELECT id FROM due))
  RETURNING id, claim`);

// A job that BullMQ hands out twice finds the entry started, or else claimed anew.
const start = prepare(sql`
  UPDATE ${actionLogTable} SET status = 'processing', claimed_until = ${leaseEnd}
  WHERE id = ${$(2)} AND claim = ${$(3)} AND status = 'created'
  RETURNING id, claim, action_name, input_payload, request_headers, session_variables, request_query,
    extract(epoch FROM now() - created_at)::float8 AS age_seconds`);

const held = sql`(id, claim) IN (SELECT * FROM unnest(${$(2)}::uuid[], ${$(3)}::uuid[])) AND id = ANY (${$(2)})`;

// Skips an entry that is being finished, rather than wait for it while holding the others.
const extend = prepare(sql`
  UPDATE ${actionLogTable} SET claimed_until = ${leaseEnd}
  WHERE id = ANY (ARRAY(SELECT id FROM ${actionLogTable} WHERE ${held} FOR UPDATE SKIP LOCKED))`);

const finish = prepare(sql`
  UPDATE ${actionLogTable}
  SET status = ${$(3)}, response_payload = ${$(4)}, errors = ${$(5)}, response_received_at = now(),
    claim = NULL, claimed_until = NULL
  WHERE id = ${$(1)} AND claim = ${$(2)}`);

/** Who may run which entry of the action log. Claims are short leases, so a worker that dies holds nothing up for long. */
export class Claims {
  constructor(
    private readonly database: () => Queryable,
    readonly leaseSeconds: number,
  ) {}

  /** The oldest entries that nobody holds, until `maxQueued` are waiting for a worker. */
  claimDue(actionNames: readonly string[], maxQueued: number): Promise<Claim[]> {
    return this.database().run(claimDue, [this.leaseSeconds, randomUUID(), actionNames, maxQueued]);
  }

  async start({ id, claim }: Claim): Promise<StartedAction | undefined> {
    const [started] = await this.database().run<StartedAction>(start, [this.leaseSeconds, id, claim]);
    return started;
  }

  renew(claims: readonly Claim[]): Promise<void> {
    return this.#extend(claims, this.leaseSeconds);
  }

  /** Makes the entries due at once. */
  release(claims: readonly Claim[]): Promise<void> {
    return this.#extend(claims, 0);
  }

  async #extend(claims: readonly Claim[], seconds: number): Promise<void> {
    await this.database().run(extend, [seconds, claims.map(({ id }) => id), claims.map(({ claim }) => claim)]);
  }

  async finish({ id, claim }: Claim, outcome: Outcome): Promise<void> {
    const values =
      'output' in outcome
        ? ['completed', stringifyJson(outcome.output), null]
        : ['error', null, stringifyJson(outcome.errors)];
    await this.database().run(finish, [id, claim, ...values]);
  }
}
