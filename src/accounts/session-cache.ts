import type { Grant } from '../auth/grant.js';
import { invalidSession, type SessionVerifier } from '../auth/session-token.js';
import type { Bus } from '../postgres/bus.js';
import type { Queryable } from '../postgres/connection.js';
import { HeldSession } from './held-session.js';
import { readSessions, type StoredSession } from './sessions.js';
import { tokenHash } from './tokens.js';

const TOPIC = 'account changed';
const SWEEP_MS = 2000;
const SWEEP_BATCH = 1000;
/** A request reads its session again if no sweep has confirmed it for this long. */
const TRUST_MS = 5000;
/** Sockets end if their session cannot be confirmed for this long. */
const PATIENCE_MS = 30_000;
const IDLE_MS = 60_000;

/**
 * Spares requests a trip to the database. A change is announced on the bus, and since that can lose a message, and SQL
 * sends none, a sweep also reads all the sessions in use again.
 */
export class SessionCache implements SessionVerifier {
  readonly #held = new Map<string, HeldSession>();
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  readonly #unsubscribe: () => void;
  #lastChangeAt = -Infinity;
  #sweeping: Promise<void> | undefined;

  constructor(
    private readonly database: Queryable,
    private readonly bus: Bus,
    private readonly onError: (error: unknown) => void,
  ) {
    this.#unsubscribe = bus.subscribe(TOPIC, (userId) => {
      if (typeof userId === 'number') void this.#doubt(userId);
    });
  }

  grantFor(token: string): Grant | Promise<Grant> {
    const key = tokenHash(token);
    const held = this.#held.get(key);
    if (!held) return this.#load(key);
    held.usedAt = performance.now();
    const isTrusted = held.confirmedAt > Math.max(held.doubtedAt, held.usedAt - TRUST_MS);
    return isTrusted && Date.now() < held.stored.expiresAt ? held.grant : this.#load(key);
  }

  /** Call it after committing a change to a user's sessions or roles. Never fails. */
  async announce(userId: number): Promise<void> {
    await Promise.all([this.#doubt(userId), this.bus.publish(TOPIC, userId)]);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#unsubscribe();
    await this.#sweeping;
  }

  async #load(key: string): Promise<Grant> {
    const startedAt = performance.now();
    const [stored] = await readSessions(this.database, [key]);
    const known = this.#held.get(key);
    if (known && this.#settle(known, stored, startedAt)) return known.grant;
    if (!stored) throw invalidSession();
    const held = new HeldSession(stored, startedAt);
    // A change that was announced during the reading may have been this user's.
    held.doubtedAt = this.#lastChangeAt;
    this.#held.set(key, held);
    return held.grant;
  }

  /** Returns whether the session stands. One whose roles have changed does not, so that its sockets connect again. */
  #settle(held: HeldSession, stored: StoredSession | undefined, startedAt: number): boolean {
    const stands = stored !== undefined && held.grantsSameAs(stored);
    if (stands) held.confirmedAt = Math.max(held.confirmedAt, startedAt);
    else this.#drop(held);
    return stands;
  }

  #drop(held: HeldSession): void {
    if (this.#held.get(held.stored.tokenHash) === held) this.#held.delete(held.stored.tokenHash);
    held.revoke();
  }

  #doubt(userId: number): Promise<void> {
    this.#lastChangeAt = performance.now();
    const doubted: HeldSession[] = [];
    for (const held of this.#held.values()) if (held.stored.userId === userId) doubted.push(held);
    for (const held of doubted) held.doubtedAt = this.#lastChangeAt;
    return this.#reread(doubted);
  }

  #sweep(): void {
    const now = performance.now();
    for (const held of this.#held.values()) {
      if (held.hasListeners ? now - held.confirmedAt > PATIENCE_MS : now - held.usedAt > IDLE_MS) this.#drop(held);
    }
    this.#sweeping ??= this.#reread([...this.#held.values()]).finally(() => (this.#sweeping = undefined));
  }

  async #reread(sessions: readonly HeldSession[]): Promise<void> {
    try {
      for (let start = 0; start < sessions.length; start += SWEEP_BATCH) {
        const batch = sessions.slice(start, start + SWEEP_BATCH);
        const keys = batch.map(({ stored }) => stored.tokenHash);
        const startedAt = performance.now();
        const found = new Map((await readSessions(this.database, keys)).map((stored) => [stored.tokenHash, stored]));
        for (const held of batch) this.#settle(held, found.get(held.stored.tokenHash), startedAt);
      }
    } catch (error) {
      this.onError(error);
    }
  }
}
