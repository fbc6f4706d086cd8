import type { Environment } from '../config/setting.js';
import { RowcastError } from '../errors/rowcast-error.js';
import type { MetadataDocument } from '../metadata/document/document.js';
import type { OpenTelemetryEntry } from '../metadata/document/monitoring.js';
import type { OtlpOptions } from '../monitoring/otlp/options.js';
import { readVariable, resolveHeaders, resolveUrl, variablesIn } from '../webhook/endpoint.js';
import { attempt, type Inconsistency } from './inconsistency.js';

const DEFAULT_BATCH_SIZE = 512;

function isEnabled({ status = 'disabled' }: OpenTelemetryEntry, environment: Environment): boolean {
  const [variable] = variablesIn(status);
  const value = variable === undefined ? status : readVariable(variable, environment).trim();
  if (value === 'enabled' || value === 'disabled') return value === 'enabled';
  throw new RowcastError('invalid-configuration', `the status ${status} is neither "enabled" nor "disabled"`);
}

function resolve(entry: OpenTelemetryEntry, environment: Environment): OtlpOptions | undefined {
  // Hasura exported only traces before it had `data_types`.
  const { data_types: types = ['traces'], exporter_otlp: exporter = {}, batch_span_processor: batch } = entry;
  if (!isEnabled(entry, environment) || types.length === 0) return undefined;
  const urls = types.map((type) => {
    const key = `otlp_${type}_endpoint` as const;
    const template = exporter[key];
    if (!template) throw new RowcastError('invalid-configuration', `exporting ${type} needs exporter_otlp.${key}`);
    return [type, resolveUrl(template, environment)] as const;
  });
  return {
    urls: Object.fromEntries(urls),
    headers: resolveHeaders(exporter.headers, environment),
    attributes: Object.fromEntries((exporter.resource_attributes ?? []).map(({ name, value }) => [name, value])),
    sendsTraceparent: exporter.traces_propagators?.includes('tracecontext') ?? false,
    batchSize: batch?.max_export_batch_size ?? DEFAULT_BATCH_SIZE,
  };
}

/** Nothing when the export is off, or cannot be made as it is written. */
export function resolveOpenTelemetry(
  { opentelemetry: entry }: MetadataDocument,
  environment: Environment,
  found: Inconsistency[],
): OtlpOptions | undefined {
  if (!entry) return undefined;
  const describe = () => ({
    type: 'open_telemetry',
    name: 'open_telemetry',
    definition: entry,
    entry,
    drop: (current: MetadataDocument) => ({ ...current, opentelemetry: undefined }),
    context: 'in opentelemetry: ',
  });
  return attempt(found, describe, () => resolve(entry, environment));
}
