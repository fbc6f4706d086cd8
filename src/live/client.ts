import { liveSettings } from '../config/settings/live.js';
import { RowcastError } from '../errors/rowcast-error.js';
import type { Caller } from '../execute/request.js';
import type { Live } from './live.js';
import { Operation, type OperationRequest } from './operation.js';
import type { Payload } from './result.js';

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Why the server ends a connection. After each of these the client should connect again. */
export type Dismissal = 'expired' | 'disconnected' | 'metadataChanged' | 'shutdown';

/** The way to one client: a socket or an event stream. None of its methods throws. */
export interface Channel {
  /** Whether the client is behind with reading. The channel calls `Client.resume` when it has caught up. */
  readonly isCongested: boolean;
  send(id: string, payload: Payload): void;
  /** Sends an error as a result. The operation goes on. */
  warn(id: string, error: RowcastError): void;
  fail(id: string, thrown: unknown): void;
  complete(id: string): void;
  dismiss(reason: Dismissal): void;
}

/** One authenticated connection and its operations. */
export class Client {
  readonly #operations = new Map<string, Operation>();
  #caller: Caller;
  #expiry: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    readonly live: Live,
    readonly channel: Channel,
    caller: Caller,
  ) {
    this.#caller = caller;
    this.#watchExpiry();
  }

  get caller(): Caller {
    return this.#caller;
  }

  /** Replaces any operation with the same id. */
  start(id: string, request: OperationRequest): void {
    this.stop(id);
    // What is not started during a shutdown is safe for the client to send again once it has reconnected.
    if (this.#isClosed || this.live.isClosing) return;
    const limit = this.live.settings.maxSocketOperations;
    if (this.#operations.size >= limit) {
      const message = `the socket has reached its limit of ${limit} operations (${liveSettings.maxSocketOperations.env})`;
      this.channel.fail(id, new RowcastError('subscription-limit-exceeded', message));
      return;
    }
    const operation = new Operation(this, id, request);
    this.#operations.set(id, operation);
    this.live.track(operation.start());
  }

  /** Returns whether the operation was running. */
  stop(id: string): boolean {
    return this.#operations.get(id)?.stop() ?? false;
  }

  forget({ id }: Operation): void {
    this.#operations.delete(id);
  }

  resume(): void {
    for (const operation of this.#operations.values()) operation.resume();
  }

  replan(rulesChanged: boolean): void {
    for (const operation of this.#operations.values()) operation.replan(rulesChanged);
  }

  /** Goes on with new credentials. */
  renew(caller: Caller): void {
    if (this.#isClosed) return;
    this.#caller = caller;
    this.#watchExpiry();
    this.replan(true);
  }

  dismiss(reason: Dismissal): void {
    this.close();
    this.channel.dismiss(reason);
  }

  /** The connection has ended. */
  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#expiry);
    for (const operation of this.#operations.values()) operation.stop();
    this.live.forget(this);
  }

  #watchExpiry(): void {
    const { expiresAt } = this.#caller.identity;
    clearTimeout(this.#expiry);
    if (expiresAt === undefined) return;
    const check = (): void => (Date.now() >= expiresAt ? this.dismiss('expired') : this.#watchExpiry());
    this.#expiry = setTimeout(check, Math.max(0, Math.min(expiresAt - Date.now(), MAX_TIMER_MS)));
  }
}
