import type { DeliveryLimits } from '../../src/model/event-trigger.js';
import type { Connection } from '../../src/postgres/connection.js';
import { insertClaim, setRateWait, takeCensus, type Census } from '../../triggers/claims/claims.js';
import type { DueEvent } from '../../triggers/claims/due-events.js';
import { eventsPerRequest, type Stream } from './stream.js';

export interface Claim {
  readonly id: string;
  readonly ids: readonly string[];
}

export interface Claiming {
  readonly claim?: Claim;
  /** When asking again would find something, unless that depends on a request ending or an event arriving. */
  readonly againInMs?: number;
  /** Whether due events may have been left for want of room. */
  readonly isBacklogged?: boolean;
}

const MAX_JOB_BYTES = 4 * 2 ** 20;
/** How much unused rate is saved up. Any period then holds at most this much more than its share, and one request. */
const RATE_SLACK_MS = 100;
const MIN_RATE_STEP_MS = 20;

interface Pace {
  readonly allowed: number;
  /** The wait that follows this many requests. */
  readonly waitAfter: (requests: number) => number;
}

function paceOf({ requests, seconds }: NonNullable<DeliveryLimits['rate']>, { rateWaitMs }: Census): Pace {
  const intervalMs = (seconds * 1000) / requests;
  // The cap applies a raised limit at once.
  const waitMs = Math.min(Math.max(rateWaitMs ?? 0, -RATE_SLACK_MS), intervalMs);
  return {
    allowed: waitMs > 0 ? 0 : Math.floor(-waitMs / intervalMs) + 1,
    waitAfter: (sent) => waitMs + sent * intervalMs,
  };
}

function withinJobSize(events: readonly DueEvent[]): readonly DueEvent[] {
  let bytes = 0;
  const last = events.findIndex((event) => (bytes += event.bytes) >= MAX_JOB_BYTES);
  return last < 0 ? events : events.slice(0, last + 1);
}

/** Leaves a batch that is not full to fill up, until its oldest event has waited long enough. */
function withoutYoungBatch(events: readonly DueEvent[], { batch }: DeliveryLimits) {
  const start = batch ? events.length - (events.length % batch.maxSize) : events.length;
  const waitMs = (batch?.maxWaitMs ?? 0) - (events[start]?.waitedMs ?? Infinity);
  return waitMs > 0 ? { taken: events.slice(0, start), againInMs: waitMs } : { taken: events };
}

/**
 * Claims the next events of a stream, under its lock.
 * `room` says how many requests this process wants, given how many are queued for any process to take.
 */
export async function claimNext(
  connection: Connection,
  stream: Stream,
  room: (queued: number) => number,
  leaseSeconds: number,
): Promise<Claiming> {
  const { limits } = stream;
  const size = eventsPerRequest(stream);
  const census = await takeCensus(connection, stream, size);
  const pace = limits.rate && paceOf(limits.rate, census);
  // Paced claims must not pile up in a slow queue, to go out all at once.
  if (pace && census.queued > 0) return { againInMs: RATE_SLACK_MS };
  if (pace?.allowed === 0) return { againInMs: Math.max(pace.waitAfter(0), MIN_RATE_STEP_MS) };
  const free = (limits.maxConcurrency ?? Infinity) - census.requests;
  const requests = Math.min(room(Math.ceil(census.queued / size)), free, pace?.allowed ?? Infinity);
  if (requests <= 0) return { isBacklogged: true };

  const due = await stream.due(connection, requests * size);
  const fitting = withinJobSize(due.events);
  const isCut = fitting.length < due.events.length;
  const { taken, againInMs } = isCut ? { taken: fitting, againInMs: 0 } : withoutYoungBatch(fitting, limits);
  const again = { againInMs: due.more ? 0 : againInMs, isBacklogged: due.more || isCut };
  if (taken.length === 0) return again;

  const claim = { id: crypto.randomUUID(), ids: taken.map(({ id }) => id) };
  await insertClaim(connection, stream, claim, leaseSeconds);
  if (pace) await setRateWait(connection, stream, pace.waitAfter(Math.ceil(taken.length / size)));
  return { claim, ...again };
}
