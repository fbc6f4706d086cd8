import type { DeliveryLimits } from '../../src/model/event-trigger.js';
import type { RetryPolicy, Webhook } from '../../src/model/webhook.js';
import type { Connection } from '../../src/postgres/connection.js';
import type { ConnectionOptions } from '../../src/postgres/database.js';
import type { StreamKey } from '../../triggers/claims/claims.js';
import type { DueEvent, DueEvents } from '../../triggers/claims/due-events.js';
import type { EventResult } from '../../triggers/claims/results.js';

/** An event that is ready to be sent. */
export interface Message {
  readonly id: string;
  readonly tries: number;
  /** JSON. */
  readonly body: string;
  /** An error when there is nowhere to send it, which counts as a failed attempt. */
  readonly webhook: Webhook | Error;
  readonly retry: RetryPolicy;
  /** When it is too late to send, by `performance.now()`. */
  readonly expiresAt?: number;
  readonly isOrdered?: boolean;
  /** Of a row's event, in ISO form. */
  readonly createdAt?: string;
}

export interface Result extends EventResult {
  readonly isOrdered?: boolean;
}

export interface Due {
  readonly events: readonly DueEvent[];
  /** Whether the search stopped short of the end. */
  readonly more: boolean;
}

/** The events of one trigger, or all one-off events. A change of configuration makes a new stream. */
export interface Stream extends StreamKey {
  /** Of an event trigger. */
  readonly source?: string;
  readonly limits: DeliveryLimits;
  /** Whether finishing one event can set another free. */
  readonly keepsOrder?: boolean;
  /** The oldest events that may go out now. Runs under the stream's lock. */
  due(connection: Connection, limit: number): Promise<Due>;
  /** Those that it leaves out are given back. */
  load(connection: Connection, ids: readonly string[]): Promise<Message[]>;
  record(connection: Connection, results: readonly Result[]): Promise<void>;
}

/** A table of events, and the streams in it that are to be delivered. */
export interface Backlog {
  readonly name: string;
  readonly connection: ConnectionOptions;
  readonly table: DueEvents;
  /** How often to look for commits that nobody announced. */
  readonly pollMs: number;
  readonly streams: readonly Stream[];
}

export const eventsPerRequest = ({ limits }: Stream): number => limits.batch?.maxSize ?? 1;

export async function plainDue(table: DueEvents, connection: Connection, trigger: string, limit: number): Promise<Due> {
  const events = await table.oldest(connection, trigger, limit);
  return { events, more: events.length === limit };
}
