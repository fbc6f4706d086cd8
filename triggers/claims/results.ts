import { sql } from '../../src/postgres/sql.js';

/** One request, as the invocation logs hold it. `request` and `response` are JSON. */
export interface Attempt {
  readonly id: string;
  readonly status: number | undefined;
  readonly request: string;
  readonly response: string;
}

/** What became of an event. The outcomes are the statuses of Hasura's scheduled events. */
export interface EventResult {
  readonly eventId: string;
  readonly outcome: 'delivered' | 'scheduled' | 'error' | 'dead';
  readonly retryInSeconds?: number;
  /** Absent when the event was dropped unsent. */
  readonly attempt?: Attempt;
}

// JSON never holds this character unescaped. Joining on it spares both sides the quoting of an array.
const SEPARATOR = '\x1e';

/** The rows of `resultValues`, which fill the parameters 1 to 7. */
export const resultRows = sql`
  unnest(
    $1::text[], string_to_array($2, ','), string_to_array($3, ',', '')::float8[],
    string_to_array($4, ',', ''), string_to_array($5, ',', '')::integer[],
    string_to_array($6, chr(30), ''), string_to_array($7, chr(30), '')
  ) AS result (event_id, outcome, retry_in, attempt_id, status, request, response)`;

export function resultValues(results: readonly EventResult[]): unknown[] {
  return [
    results.map(({ eventId }) => eventId),
    results.map(({ outcome }) => outcome).join(),
    results.map(({ retryInSeconds }) => retryInSeconds).join(),
    results.map(({ attempt }) => attempt?.id).join(),
    results.map(({ attempt }) => attempt?.status).join(),
    results.map(({ attempt }) => attempt?.request).join(SEPARATOR),
    results.map(({ attempt }) => attempt?.response).join(SEPARATOR),
  ];
}
