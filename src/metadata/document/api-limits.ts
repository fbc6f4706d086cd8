import { z } from 'zod';

const limit = <Value extends z.ZodType>(value: Value) =>
  z.strictObject({ global: value, per_role: z.record(z.string(), value).nullish() }).nullish();

const count = z.int().nonnegative();

const rateSchema = z.strictObject({
  max_reqs_per_min: count,
  unique_params: z.union([z.enum(['IP', 'ip']), z.array(z.string().min(1))]).nullish(),
});

export const apiLimitsSchema = z.strictObject({
  disabled: z.boolean().default(false),
  depth_limit: limit(count),
  node_limit: limit(count),
  time_limit: limit(z.number().positive()),
  batch_limit: limit(count),
  rate_limit: limit(rateSchema),
});

export type ApiLimits = z.infer<typeof apiLimitsSchema>;
export type RateLimit = z.infer<typeof rateSchema>;
