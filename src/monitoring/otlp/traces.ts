import { ExportResultCode } from '@opentelemetry/core';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  type ReadableSpan,
  type SpanExporter,
} from '@opentelemetry/sdk-trace-base';
import { enlistTracer } from '../trace.js';
import { BATCH_DELAY_MS, queueSizeOf, SCOPE, type Signal, type Stop } from './signal.js';
import { SdkTracer } from './tracer.js';

const MAX_ATTRIBUTE_LENGTH = 4096;

export function start({ monitor, options, resource, exporter: target, report }: Signal): Stop {
  const { spansSent, spansDropped } = monitor.metrics;
  const [unsent, overflowed] = [spansDropped.of('send_failed'), spansDropped.of('buffer_full')];
  const maxQueueSize = queueSizeOf(options);
  const otlp = new OTLPTraceExporter(target);
  let queued = 0;

  const exporter: SpanExporter = {
    export(spans, done) {
      queued -= spans.length;
      otlp.export(spans, (result) => {
        (result.code === ExportResultCode.SUCCESS ? spansSent.of() : unsent).add(spans.length);
        report(result);
        done(result);
      });
    },
    shutdown: () => otlp.shutdown(),
  };

  /** The SDK drops spans without telling anyone. */
  class CountingProcessor extends BatchSpanProcessor {
    override onEnd(span: ReadableSpan): void {
      if (queued >= maxQueueSize) {
        overflowed.add();
        return;
      }
      queued++;
      super.onEnd(span);
    }
  }

  const batching = { maxQueueSize, maxExportBatchSize: options.batchSize, scheduledDelayMillis: BATCH_DELAY_MS };
  const provider = new BasicTracerProvider({
    resource,
    spanLimits: { attributeValueLengthLimit: MAX_ATTRIBUTE_LENGTH },
    spanProcessors: [new CountingProcessor(exporter, batching)],
  });
  const tracer = (monitor.tracer = new SdkTracer(provider.getTracer(SCOPE), options.sendsTraceparent));
  const retire = enlistTracer();
  return () => {
    retire();
    if (monitor.tracer === tracer) monitor.tracer = undefined;
    return provider.shutdown();
  };
}
