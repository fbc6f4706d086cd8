import type { Logger } from 'pino';
import { logOf } from '../config/log.js';
import { createMetrics } from './metrics.js';
import { OperationCounts } from './operation-counts.js';
import type { QueryTagOptions } from './query-tags.js';
import type { Tracer } from './trace.js';

/** What the metadata asks to have reported. */
export interface Reporting {
  /** By the name of each source that has them. */
  readonly queryTags: ReadonlyMap<string, QueryTagOptions>;
  readonly logsVariables: boolean;
  readonly logsResponses: boolean;
}

/** Where the parts of one instance report what they do. */
export class Monitor {
  readonly metrics = createMetrics();
  readonly operations = new OperationCounts(this.metrics);
  /** Absent unless `query-log` is on. */
  readonly queryLog: Logger | undefined;
  /** Absent while tracing is off. */
  tracer: Tracer | undefined;
  reporting: Reporting = { queryTags: new Map(), logsVariables: false, logsResponses: false };

  constructor(log: Logger) {
    const queryLog = logOf(log, 'query-log');
    this.queryLog = queryLog.isLevelEnabled('info') ? queryLog : undefined;
  }
}
