import { z } from 'zod';
import type { Environment } from '../../src/config/setting.js';
import { messageOf } from '../../src/errors/rowcast-error.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { RawJson, type JsonObject } from '../../src/json/value.js';
import { optional } from '../../src/metadata/document/common.js';
import { scheduledRetrySchema } from '../../src/metadata/document/cron-trigger.js';
import { parseWith } from '../../src/metadata/parse.js';
import { scheduledRetryPolicy, type CronTrigger, type ScheduledRetryPolicy } from '../../src/model/cron-trigger.js';
import { resolveWebhook } from '../../src/model/webhook.js';
import { headerSchema } from '../../src/webhook/endpoint.js';
import { cronEvents, oneOffEvents } from '../../triggers/schedules/scheduled-events.js';
import type { OneOffEvent, ScheduledEvent, ScheduleTable } from '../../triggers/schedules/scheduled-events.js';
import { plainDue, type Message, type Stream } from '../delivery/stream.js';

interface Content {
  readonly body: JsonObject;
  readonly webhook: Message['webhook'];
  readonly retry: ScheduledRetryPolicy;
}

function scheduleStream<Row extends ScheduledEvent>(
  table: ScheduleTable<Row>,
  trigger: string,
  contentOf: (event: Row) => Content,
): Stream {
  const toMessage = (event: Row): Message => {
    const { id, tries, scheduledTime, lateSeconds } = event;
    const { body, webhook, retry } = contentOf(event);
    const expiresAt = performance.now() + (retry.toleranceSeconds - lateSeconds) * 1000;
    return {
      id,
      tries,
      body: stringifyJson({ id, scheduled_time: scheduledTime, ...body }),
      webhook,
      retry,
      expiresAt,
    };
  };
  return {
    kind: table.layout.kind,
    trigger,
    limits: {},
    due: (connection, limit) => plainDue(table.due, connection, trigger, limit),
    load: async (connection, ids) => (await table.load(connection, ids)).map(toMessage),
    record: (connection, results) => table.record(connection, results),
  };
}

export function cronStream({ name, payload, comment, webhook, retry }: CronTrigger): Stream {
  return scheduleStream(cronEvents, name, () => ({ body: { name, payload, comment }, webhook, retry }));
}

const storedSettings = z.object({
  webhook: z.union([z.string(), z.object({ from_env: z.string() }).transform((url) => `{{${url.from_env}}}`)]),
  retry: optional(scheduledRetrySchema),
  headers: optional(z.array(headerSchema)),
});

export function oneOffStream(environment: Environment): Stream {
  return scheduleStream(oneOffEvents, '', (event: OneOffEvent) => {
    const payload = event.payload === null ? null : new RawJson(event.payload);
    const body = { created_at: event.createdAt, payload, comment: event.comment ?? undefined };
    let retry = scheduledRetryPolicy();
    try {
      const stored = parseWith(storedSettings, { webhook: event.webhook, retry: event.retry, headers: event.headers });
      retry = scheduledRetryPolicy(stored.retry);
      return { body, retry, webhook: resolveWebhook(stored.webhook, stored, environment) };
    } catch (error) {
      return { body, retry, webhook: new Error(messageOf(error)) };
    }
  });
}
