import type { CronTrigger } from '../../src/model/cron-trigger.js';
import type { ConnectionOptions } from '../../src/postgres/database.js';
import { cronEvents, oneOffEvents } from '../../triggers/schedules/scheduled-events.js';
import type { Backlog, Stream } from '../delivery/stream.js';
import { cronStream } from './streams.js';

export const CRON_BACKLOG = 'cron';
export const ONE_OFF_BACKLOG = 'one-off';

// Timers send events on time. Polling only finds rows whose announcement was lost, or that were written with SQL.
const POLL_MS = 1000;

export function scheduleBacklogs(
  triggers: readonly CronTrigger[],
  oneOff: Stream,
  connection: ConnectionOptions,
): Backlog[] {
  const common = { connection, pollMs: POLL_MS };
  return [
    { ...common, name: CRON_BACKLOG, table: cronEvents.due, streams: triggers.map(cronStream) },
    { ...common, name: ONE_OFF_BACKLOG, table: oneOffEvents.due, streams: [oneOff] },
  ];
}
