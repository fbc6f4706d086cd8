import type { EventSettings } from '../../src/config/settings/events.js';
import type { Database } from '../../src/postgres/database.js';
import { declineClaim, startClaim } from '../../triggers/claims/claims.js';
import type { Claim } from './claim.js';
import { Ledger, type Lease } from './ledger.js';
import type { Parcel, Sender } from './sender.js';
import { eventsPerRequest, type Message, type Stream } from './stream.js';
import { StreamReporter, type ReporterOptions } from './stream-reporter.js';
import { lightly } from './transactions.js';

export interface LaneOptions extends ReporterOptions {
  readonly database: Database;
  readonly sender: Sender;
  readonly settings: EventSettings & ReporterOptions['settings'];
  /** Called when there may be room for more, or something that was held back may be free to go. */
  readonly onProgress: () => void;
  readonly onError: (error: unknown) => void;
}

interface Waiting extends Parcel {
  readonly lease: Lease;
  readonly length: number;
  readonly loadedAt: number;
}

const MAX_HELD_LENGTH = 64 * 2 ** 20;
/** How long results gather while a backlog is being sent. Fewer, larger writes cost less. */
const GATHER_MS = 150;
/** Claiming, queueing and loading a job can take as long as sending one. */
const JOBS_AHEAD = 2;

const idsOf = ({ messages }: Parcel): string[] => messages.map(({ id }) => id);

function parcelsOf(messages: readonly Message[], stream: Stream, lease: Lease): Waiting[] {
  const size = eventsPerRequest(stream);
  const groups: [Message, ...Message[]][] = [];
  for (const message of messages) {
    const last = groups.at(-1);
    // An event that cannot be sent has no webhook in common with any other, and so fails alone.
    if (last && last.length < size && last[0].webhook === message.webhook) last.push(message);
    else groups.push([message]);
  }
  const isBatch = stream.limits.batch !== undefined;
  const loadedAt = performance.now();
  return groups.map((group) => ({
    messages: group,
    isBatch,
    lease,
    loadedAt,
    length: group.reduce((sum, { body }) => sum + body.length, 0),
  }));
}

/** One stream's share of this process. Lanes have nothing in common but connections, so none can block another. */
export class Lane {
  readonly #ledger: Ledger;
  readonly #reporter: StreamReporter;
  #stream: Stream;
  #isOpen = true;
  #waiting: Waiting[] = [];
  #running = 0;
  #heldLength = 0;
  #sent = { second: 0, now: 0, before: 0 };

  constructor(
    stream: Stream,
    readonly options: LaneOptions,
  ) {
    this.#stream = stream;
    this.#reporter = new StreamReporter(stream, options);
    const { database, settings, onProgress: onWritten, onError } = options;
    const record: Stream['record'] = (connection, results) => this.#stream.record(connection, results);
    this.#ledger = new Ledger({ database, leaseSeconds: settings.eventsLeaseSeconds, record, onWritten, onError });
  }

  /** Nothing while the trigger is paused or gone. */
  get stream(): Stream | undefined {
    return this.#isOpen ? this.#stream : undefined;
  }

  /** Requests that have begun end as they are. The others are given back, to go out under the new configuration. */
  set stream(next: Stream | undefined) {
    if (next === this.stream) return;
    this.#isOpen = next !== undefined;
    this.#stream = next ?? this.#stream;
    for (const parcel of this.#waiting.splice(0)) this.#giveBack(parcel);
  }

  get holdsLease(): boolean {
    return this.#ledger.holdsLease;
  }

  get #largestJob(): number {
    return Math.max(Math.floor(this.options.settings.eventsFetchBatchSize / eventsPerRequest(this.#stream)), 1);
  }

  #count(sent: number): number {
    const second = Math.floor(performance.now() / 1000);
    const { second: last, now } = this.#sent;
    if (second !== last) this.#sent = { second, now: 0, before: second === last + 1 ? now : 0 };
    return Math.max((this.#sent.now += sent), this.#sent.before);
  }

  /** How many requests to claim. About a second's worth waits here at most, which leaves the rest to other workers. */
  room(queued: number): number {
    const { eventsHttpPoolSize: poolSize } = this.options.settings;
    const ahead = this.#waiting.length + queued;
    if (!this.#isOpen || this.#isOverfull(ahead)) return 0;
    // A paced request that had to wait here would go out too close to the next.
    if (this.#stream.limits.rate) return Math.min(poolSize - this.#running - ahead, this.#largestJob);
    const perSecond = Math.max(poolSize, this.#count(0));
    const size = Math.min(perSecond, this.#largestJob);
    return ahead < Math.min(perSecond, JOBS_AHEAD * size) ? size : 0;
  }

  #isOverfull(ahead: number): boolean {
    const most = this.options.settings.eventsHttpPoolSize + (JOBS_AHEAD + 3) * this.#largestJob;
    return this.#heldLength > MAX_HELD_LENGTH || ahead + this.#ledger.unwritten > most;
  }

  /** Another process may have made the claim, by the room that it had itself. */
  get #canTake(): boolean {
    return this.#stream.limits.rate ? this.room(0) > 0 : this.#isOpen && !this.#isOverfull(this.#waiting.length);
  }

  /** Delivers a job's events, and ends when each has been recorded or given back. */
  async take(claim: Claim): Promise<void> {
    const { database, settings, onProgress } = this.options;
    const stream = this.#stream;
    const since = performance.now();
    const messages = await lightly(database, async (connection) => {
      // Asked only now, since other jobs may have been loaded during the wait for a connection.
      if (!this.#canTake) {
        await declineClaim(connection, claim.id);
        return undefined;
      }
      const isOurs = await startClaim(connection, claim.id, settings.eventsLeaseSeconds);
      return isOurs ? stream.load(connection, claim.ids) : undefined;
    });
    if (!messages) return;
    this.#reporter.loaded(messages.length, performance.now() - since);

    const lease = this.#ledger.open(claim, since);
    const usable = stream === this.stream ? messages : [];
    if (usable.length < claim.ids.length) {
      const kept = new Set(usable.map(({ id }) => id));
      this.#ledger.settle(
        lease,
        claim.ids.filter((id) => !kept.has(id)),
        [],
        0,
      );
    }
    for (const parcel of parcelsOf(usable, stream, lease)) {
      this.#heldLength += parcel.length;
      this.#waiting.push(parcel);
    }
    this.#startRequests();
    onProgress();
    await lease.ended;
  }

  #giveBack(parcel: Waiting): void {
    this.#heldLength -= parcel.length;
    this.#ledger.settle(parcel.lease, idsOf(parcel), [], 0);
  }

  #startRequests(): void {
    while (this.#running < this.options.settings.eventsHttpPoolSize) {
      const parcel = this.#waiting.shift();
      if (!parcel) return;
      if (performance.now() < parcel.lease.validUntil) void this.#send(parcel);
      else this.#giveBack(parcel);
    }
  }

  async #send(parcel: Waiting): Promise<void> {
    this.#running++;
    const results = await this.#reporter.watch(parcel, parcel.loadedAt, this.options.sender);
    this.#running--;
    this.#heldLength -= parcel.length;
    this.#count(1);
    const isBusy = this.#waiting.length > 0 && this.#ledger.unwritten < this.#largestJob;
    this.#ledger.settle(parcel.lease, idsOf(parcel), results, isBusy ? GATHER_MS : 0);
    this.#startRequests();
  }

  /** Stops writing, and so ends the jobs that are left. */
  close(): Promise<void> {
    return this.#ledger.close();
  }
}
