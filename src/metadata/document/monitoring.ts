import { z } from 'zod';
import { headerSchema } from '../../webhook/endpoint.js';
import { nonEmptyText, optional } from './common.js';

const DAY_SECONDS = 86_400;

export const queryTagsSchema = z.object({
  disabled: optional(z.boolean()),
  format: optional(z.enum(['standard', 'sqlcommenter', 'standard_prepended'])),
  omit_request_id: optional(z.boolean()),
});

export const healthCheckSchema = z.object({
  interval: z.number().positive().max(DAY_SECONDS),
  retries: optional(z.int32().min(0)),
  retry_interval: optional(z.number().min(0).max(DAY_SECONDS)),
  test: optional(z.object({ sql: optional(nonEmptyText) })),
  timeout: optional(z.number().positive().max(DAY_SECONDS)),
});

export const metricsConfigSchema = z.object({
  analyze_query_variables: optional(z.boolean()),
  analyze_response_body: optional(z.boolean()),
});

export const openTelemetryStatus = z
  .string()
  .regex(/^(enabled|disabled|\{\{\s*[^{}\s]+\s*\}\})$/, 'expected "enabled", "disabled" or "{{VARIABLE}}"');

export const openTelemetrySchema = z.object({
  status: optional(openTelemetryStatus),
  data_types: optional(z.array(z.enum(['traces', 'metrics', 'logs']))),
  exporter_otlp: optional(
    z.object({
      headers: optional(z.array(headerSchema)),
      otlp_logs_endpoint: optional(z.string()),
      otlp_metrics_endpoint: optional(z.string()),
      otlp_traces_endpoint: optional(z.string()),
      protocol: optional(z.literal('http/protobuf')),
      resource_attributes: optional(z.array(z.object({ name: nonEmptyText, value: z.string() }))),
      traces_propagators: optional(z.array(z.enum(['b3', 'tracecontext']))),
    }),
  ),
  batch_span_processor: optional(z.object({ max_export_batch_size: optional(z.int().positive().max(100_000)) })),
});

export type HealthCheckEntry = z.output<typeof healthCheckSchema>;
export type OpenTelemetryEntry = z.output<typeof openTelemetrySchema>;
