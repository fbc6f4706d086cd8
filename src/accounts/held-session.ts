import type { Grant } from '../auth/grant.js';
import { identityOf } from '../auth/session.js';
import type { StoredSession } from './sessions.js';

/** A session that this process has seen lately. Its times are those of `performance.now()`. */
export class HeldSession {
  readonly grant: Grant;
  usedAt: number;
  /** When word came that the user had changed. A reading that began before then confirms nothing. */
  doubtedAt = -Infinity;
  readonly #listeners = new Set<() => void>();
  #isRevoked = false;

  constructor(
    readonly stored: StoredSession,
    /** When the latest reading that found it began. */
    public confirmedAt: number,
  ) {
    const { userId, roles, expiresAt } = stored;
    const identity = identityOf(roles[0], { 'x-hasura-user-id': String(userId) });
    this.grant = {
      identity: { ...identity, expiresAt, onRevoked: (listener) => this.#listen(listener) },
      allowedRoles: roles,
    };
    this.usedAt = confirmedAt;
  }

  get hasListeners(): boolean {
    return this.#listeners.size > 0;
  }

  grantsSameAs({ roles, expiresAt }: StoredSession): boolean {
    return expiresAt === this.stored.expiresAt && JSON.stringify(roles) === JSON.stringify(this.stored.roles);
  }

  revoke(): void {
    this.#isRevoked = true;
    const listeners = [...this.#listeners];
    this.#listeners.clear();
    for (const listener of listeners) listener();
  }

  #listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    if (this.#isRevoked) queueMicrotask(() => this.revoke());
    return () => this.#listeners.delete(listener);
  }
}
