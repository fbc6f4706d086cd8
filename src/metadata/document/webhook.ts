import { z } from 'zod';
import { headerSchema } from '../../webhook/endpoint.js';
import { requestTransformSchema, responseTransformSchema } from '../../webhook/transform.js';
import { nonEmptyText, optional } from './common.js';

/** Ten years, which keeps every date that is worked out from a delay within Postgres's range. */
export const MAX_DELAY_SECONDS = 315_360_000;

export const delaySeconds = z.number().min(0).max(MAX_DELAY_SECONDS);
export const retryCount = z.int32().min(0);

/** The keys that say how an event trigger or a cron trigger calls its webhook. */
export const webhookKeys = {
  headers: optional(z.array(headerSchema).transform((headers) => (headers.length > 0 ? headers : undefined))),
  request_transform: optional(requestTransformSchema),
  response_transform: optional(responseTransformSchema),
  signing_secrets_from_env: optional(z.array(nonEmptyText).min(1)),
};

/** What we add to either kind of `retry_conf`. */
export const retryKeys = {
  backoff: optional(
    z.object({
      factor: optional(z.number().min(1).max(1000)),
      jitter: optional(z.boolean()),
      max_interval_sec: optional(delaySeconds),
    }),
  ),
  never_retry_statuses: optional(z.array(z.int().min(300).max(999))),
};

export type WebhookEntry = z.output<z.ZodObject<typeof webhookKeys>>;
export type RetryEntry = z.output<z.ZodObject<typeof retryKeys>>;
