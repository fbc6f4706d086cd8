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

/** The rows of `resultValues`, which fill the parameters 1 to 8. */
export const outcomeRows = sql`
  unnest($1::text[], string_to_array($2, ','), string_to_array($3, ',', '')::float8[]) AS result (event_id, outcome, retry_in)`;

/** Equal responses travel and are checked once, and each attempt names its own by position. */
export const attemptRows = sql`(
  SELECT id, event_id, status, request::json, (SELECT string_to_array($8, chr(30))::json[])[response] AS response
  FROM unnest(
    $1::text[], string_to_array($4, ',', ''), string_to_array($5, ',', '')::integer[],
    string_to_array($6, chr(30), ''), string_to_array($7, ',', '')::integer[]
  ) AS attempt (event_id, id, status, request, response)
  WHERE id IS NOT NULL
) attempt`;

export function resultValues(results: readonly EventResult[]): unknown[] {
  const responses = new Map<string, number>();
  const positionOf = (response: string): number => {
    const position = responses.get(response) ?? responses.size + 1;
    responses.set(response, position);
    return position;
  };
  const positions = results.map(({ attempt }) => attempt && positionOf(attempt.response));
  return [
    results.map(({ eventId }) => eventId),
    results.map(({ outcome }) => outcome).join(),
    results.map(({ retryInSeconds }) => retryInSeconds).join(),
    results.map(({ attempt }) => attempt?.id).join(),
    results.map(({ attempt }) => attempt?.status).join(),
    results.map(({ attempt }) => attempt?.request).join(SEPARATOR),
    positions.join(),
    [...responses.keys()].join(SEPARATOR),
  ];
}
