import type { AccountSettings } from '../config/settings/accounts.js';
import type { Database } from '../postgres/database.js';
import type { Limits } from './limits.js';
import type { PasswordHasher } from './passwords.js';
import type { SessionCache } from './session-cache.js';

export interface AccountServices {
  readonly database: Database;
  readonly settings: AccountSettings;
  readonly hasher: PasswordHasher;
  readonly limits: Limits;
  readonly sessions: SessionCache;
  /** Says that the outbox has something new. */
  readonly wakeMailer: () => void;
}
