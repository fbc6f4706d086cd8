import type { Logger } from 'pino';
import { logOf } from '../../src/config/log.js';
import type { MonitoringSettings } from '../../src/config/settings/monitoring.js';
import { parseJson } from '../../src/json/parse.js';
import { isJsonObject } from '../../src/json/value.js';
import type { Distribution, Tally } from '../../src/monitoring/instruments.js';
import type { Metrics } from '../../src/monitoring/metrics.js';
import type { Monitor } from '../../src/monitoring/monitor.js';
import { inSpan, type Span, type TraceContext } from '../../src/monitoring/trace.js';
import type { Parcel, Sender } from './sender.js';
import type { Message, Result, Stream } from './stream.js';

export interface ReporterOptions {
  readonly monitor: Monitor;
  readonly log: Logger;
  readonly settings: Pick<MonitoringSettings, 'logsTriggerErrors'>;
}

type ByStatus = Readonly<Record<'success' | 'failed', Tally>>;

interface Cells {
  readonly attempts: ByStatus;
  readonly finished: ByStatus;
  /** Only event triggers are timed. */
  readonly times?: Readonly<Record<'queue' | 'webhook' | 'total' | 'fetch', Distribution>>;
  readonly running?: Tally;
}

const byStatus = (of: (status: string) => Tally): ByStatus => ({ success: of('success'), failed: of('failed') });

function cellsOf(metrics: Metrics, { kind, trigger, source = '' }: Stream): Cells {
  if (kind !== 'event') {
    const [attempts, finished] =
      kind === 'cron' ? [metrics.cronAttempts, metrics.cronFinished] : [metrics.oneOffAttempts, metrics.oneOffFinished];
    return { attempts: byStatus((status) => attempts.of(status)), finished: byStatus((status) => finished.of(status)) };
  }
  return {
    attempts: byStatus((status) => metrics.eventAttempts.of(status, trigger, source)),
    finished: byStatus((status) => metrics.eventsFinished.of(status, trigger, source)),
    times: {
      queue: metrics.eventQueueSeconds.of(trigger, source),
      webhook: metrics.webhookSeconds.of(trigger, source),
      total: metrics.eventSeconds.of(trigger, source),
      fetch: metrics.eventFetchSeconds.of(),
    },
    running: metrics.eventRequests.of(),
  };
}

/** Where the write that made an event stood in its trace. A write made with plain SQL has no such place. */
function causeOf({ body }: Message): TraceContext[] {
  let event;
  try {
    event = (parseJson(body) as { event?: unknown }).event;
  } catch {
    // A row can nest deeper than we parse, and is delivered all the same.
    return [];
  }
  const context = isJsonObject(event) ? event.trace_context : undefined;
  const { trace_id, span_id, sampling_state } = isJsonObject(context) ? context : {};
  if (typeof trace_id !== 'string' || typeof span_id !== 'string') return [];
  return [{ trace_id, span_id, sampling_state: sampling_state === '0' ? '0' : '1' }];
}

/** Counts, logs and traces the deliveries of one stream. Its series are found once, so an event costs a few additions. */
export class StreamReporter {
  readonly #cells: Cells;
  readonly #log: Logger;
  readonly #logsEverything: boolean;

  constructor(
    private readonly stream: Stream,
    private readonly options: ReporterOptions,
  ) {
    this.#cells = cellsOf(options.monitor.metrics, stream);
    this.#log = logOf(options.log, stream.kind === 'event' ? 'event-trigger' : 'scheduled-trigger');
    this.#logsEverything = this.#log.isLevelEnabled('debug');
  }

  loaded(count: number, milliseconds: number): void {
    if (!this.#cells.times) return;
    this.#cells.times.fetch.observe(milliseconds / 1000);
    this.options.monitor.metrics.eventsFetched.of().value = count;
  }

  /** Has `sender` make one attempt. */
  watch(parcel: Parcel, loadedAt: number, sender: Sender): Promise<Result[]> {
    const startedAt = performance.now();
    this.#cells.running?.add();
    this.#cells.times?.queue.observe((startedAt - loadedAt) / 1000, parcel.messages.length);
    const span = this.#spanOf(parcel);
    const report = (results: Result[]): Result[] => {
      this.#end(parcel, results, performance.now() - startedAt, span);
      return results;
    };
    return inSpan(span, () => sender.send(parcel).then(report));
  }

  #spanOf({ messages }: Parcel): Span | undefined {
    const { tracer } = this.options.monitor;
    if (!tracer) return undefined;
    const { kind, trigger, source } = this.stream;
    return tracer.resume(`${kind} ${trigger}`.trim(), kind === 'event' ? messages.flatMap(causeOf) : [], {
      trigger_name: trigger,
      source_name: source,
      event_id: messages[0].id,
      attempt: messages[0].tries + 1,
      'messaging.batch.message_count': messages.length,
    });
  }

  /** `results` are in the order of the parcel's messages. */
  #end({ messages }: Parcel, results: readonly Result[], tookMs: number, span: Span | undefined): void {
    const { attempts, finished, times, running } = this.#cells;
    running?.add(-1);
    if (results[0]?.attempt) times?.webhook.observe(tookMs / 1000);
    const now = Date.now();
    results.forEach((result, index) => {
      const { outcome, attempt } = result;
      const status = outcome === 'delivered' ? 'success' : 'failed';
      if (attempt) attempts[status].add();
      if (outcome !== 'scheduled') finished[status].add();
      const { createdAt, tries = 0 } = messages[index] ?? {};
      // The clocks are those of two machines, and a row can be written with any time at all.
      if (createdAt && tries === 0) times?.total.observe(Math.max(now - Date.parse(createdAt), 0) / 1000 || 0);
      if (status === 'failed') span?.fail(outcome === 'scheduled' ? 'will-retry' : 'given-up');
      if (status === 'failed' || this.#logsEverything) this.#logAttempt(result, tries, span);
    });
  }

  #logAttempt({ eventId, outcome, attempt, retryInSeconds }: Result, tries: number, span: Span | undefined): void {
    const lastLevel = this.options.settings.logsTriggerErrors ? 'error' : 'warn';
    const [level, message] = (
      {
        delivered: ['debug', 'delivered'],
        scheduled: ['info', 'the attempt failed, and will be repeated'],
        error: [lastLevel, 'the last attempt failed'],
        dead: [lastLevel, 'dropped, because it is later than its tolerance'],
      } as const
    )[outcome];
    const { trigger, source } = this.stream;
    const detail = {
      event_id: eventId,
      event_name: trigger,
      source_name: source,
      attempt: tries + 1,
      status: attempt?.status,
      retry_in_seconds: retryInSeconds,
      trace_id: span?.context.trace_id,
    };
    this.#log[level](detail, message);
  }
}
