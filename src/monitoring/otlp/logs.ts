import { ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { SeverityNumber } from '@opentelemetry/api-logs';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import { BatchLogRecordProcessor, LoggerProvider, type LogRecordExporter } from '@opentelemetry/sdk-logs';
import { copyLog } from '../../config/log.js';
import { currentSpan } from '../trace.js';
import { BATCH_DELAY_MS, queueSizeOf, SCOPE, type Signal, type Stop } from './signal.js';
import { spanContextOf } from './tracer.js';

const severities: Readonly<Record<string, SeverityNumber>> = {
  debug: SeverityNumber.DEBUG,
  info: SeverityNumber.INFO,
  warn: SeverityNumber.WARN,
  error: SeverityNumber.ERROR,
};

export function start({ log, options, resource, exporter: target, report }: Signal): Stop {
  const otlp = new OTLPLogExporter(target);
  const exporter: LogRecordExporter = {
    export(records, done) {
      otlp.export(records, (result) => {
        report(result);
        done(result);
      });
    },
    forceFlush: () => otlp.forceFlush(),
    shutdown: () => otlp.shutdown(),
  };
  const processor = new BatchLogRecordProcessor({
    exporter,
    maxQueueSize: queueSizeOf(options),
    maxExportBatchSize: options.batchSize,
    scheduledDelayMillis: BATCH_DELAY_MS,
  });
  const provider = new LoggerProvider({ resource, processors: [processor] });
  const logger = provider.getLogger(SCOPE);

  const stopCopying = copyLog(log, (line) => {
    const { level, type } = JSON.parse(line) as { level: string; type: string };
    const span = currentSpan();
    const place = span && spanContextOf(span.context);
    logger.emit({
      body: line.trimEnd(),
      severityText: level,
      severityNumber: severities[level],
      attributes: { type },
      context: place ? trace.setSpanContext(ROOT_CONTEXT, place) : ROOT_CONTEXT,
    });
  });
  return () => {
    stopCopying();
    return provider.shutdown();
  };
}
