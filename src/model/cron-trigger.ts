import type { Environment } from '../config/setting.js';
import type { JsonValue } from '../json/value.js';
import { scheduledRetrySchema, type CronTriggerEntry } from '../metadata/document/cron-trigger.js';
import { parseSchedule, type Schedule } from './schedule.js';
import { resolveWebhook, retryPolicy, type RetryPolicy, type Webhook } from './webhook.js';

export interface ScheduledRetryPolicy extends RetryPolicy {
  /** An event that is later than this is dropped. */
  readonly toleranceSeconds: number;
}

export interface CronTrigger {
  readonly name: string;
  readonly schedule: Schedule;
  readonly webhook: Webhook;
  readonly retry: ScheduledRetryPolicy;
  readonly payload: JsonValue;
  readonly comment?: string;
}

export function scheduledRetryPolicy(entry = scheduledRetrySchema.parse({})): ScheduledRetryPolicy {
  const { num_retries: retries, retry_interval_seconds: intervalSeconds, timeout_seconds: timeoutSeconds } = entry;
  const policy = retryPolicy({ retries, intervalSeconds, timeoutSeconds }, entry);
  return { ...policy, toleranceSeconds: entry.tolerance_seconds };
}

export function resolveCronTrigger(entry: CronTriggerEntry, environment: Environment): CronTrigger {
  return {
    name: entry.name,
    schedule: parseSchedule(entry.schedule, entry.time_zone),
    webhook: resolveWebhook(entry.webhook, entry, environment),
    retry: scheduledRetryPolicy(entry.retry_conf),
    payload: entry.payload ?? null,
    comment: entry.comment,
  };
}
