// What the server's calls answer, and how it is shown to a person.
import { z } from 'zod';
import { stringifyJson } from '../../src/json/stringify.js';
import type { JsonValue } from '../../src/json/value.js';
import { anyJson } from '../../src/metadata/document/common.js';

export const triggerStatus = z.object({
  source: z.string(),
  name: z.string(),
  pending: z.number(),
  oldest_due_seconds: z.number(),
  consistent: z.boolean(),
  paused: z.object({ capture: z.boolean(), delivery: z.boolean() }).optional(),
});

export const loggedEvent = z.object({
  id: z.string(),
  trigger_name: z.string(),
  created_at: z.string().nullable(),
  payload: z.looseObject({ op: z.string().optional() }),
  delivered: z.boolean(),
  error: z.boolean(),
  archived: z.boolean(),
  tries: z.number(),
});

export const loggedAttempt = z.object({
  id: z.string(),
  trigger_name: z.string().nullable(),
  event_id: z.string().nullable(),
  created_at: z.string(),
  http_status: z.number().nullable(),
  response: z
    .object({ data: z.object({ body: anyJson.optional(), message: anyJson.optional() }).optional() })
    .nullable(),
});

const MAX_ANSWER_LENGTH = 100;

/** Row data and webhooks' answers must not be able to steer the terminal. */
export const printable = (text: string): string =>
  text.replace(/\p{Cc}/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

export function table(rows: readonly (readonly (string | number)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = cells.reduce<number[]>(
    (most, row) => row.map((cell, column) => Math.max(cell.length, most[column] ?? 0)),
    [],
  );
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

function stateOf({ consistent, paused }: z.output<typeof triggerStatus>): string {
  if (!consistent) return 'inconsistent';
  const parts = (['capture', 'delivery'] as const).filter((part) => paused?.[part]);
  return parts.length > 0 ? `${parts.join(' and ')} paused` : 'running';
}

export function triggerTable(triggers: readonly z.output<typeof triggerStatus>[]): string {
  if (triggers.length === 0) return 'There are no event triggers.';
  return table([
    ['SOURCE', 'TRIGGER', 'STATE', 'PENDING', 'OLDEST DUE'],
    ...triggers.map((each) => [
      each.source,
      each.name,
      stateOf(each),
      each.pending,
      `${Math.round(each.oldest_due_seconds)} s`,
    ]),
  ]);
}

const statusOf = ({ delivered, error, archived }: z.output<typeof loggedEvent>): string =>
  delivered ? 'delivered' : error ? 'failed' : archived ? 'archived' : 'pending';

export function eventTable(events: readonly z.output<typeof loggedEvent>[]): string {
  if (events.length === 0) return 'There are no such events.';
  return table([
    ['ID', 'TRIGGER', 'CREATED', 'OPERATION', 'STATUS', 'TRIES'],
    ...events.map((each) => [
      each.id,
      each.trigger_name,
      each.created_at ?? '',
      each.payload.op ?? '',
      statusOf(each),
      each.tries,
    ]),
  ]);
}

export function attemptLine(attempt: z.output<typeof loggedAttempt>): string {
  const said: JsonValue = attempt.response?.data?.message ?? attempt.response?.data?.body ?? '';
  const answer = (typeof said === 'string' ? said : stringifyJson(said)).slice(0, MAX_ANSWER_LENGTH);
  return table([
    [attempt.created_at, attempt.trigger_name ?? '', attempt.event_id ?? '', attempt.http_status ?? '---', answer],
  ]);
}
