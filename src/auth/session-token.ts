import { RowcastError } from '../errors/rowcast-error.js';
import type { Grant } from './grant.js';
import type { RequestHeaders } from './identity.js';
import { tokenIn } from './jwt/token-location.js';

/** Tells the tokens of accounts from JWTs, and from those of an auth webhook, which must never be shown one. */
export const SESSION_TOKEN_PREFIX = 'rowcast_';

export interface SessionVerifier {
  /** Throws unless the token is that of a current session. */
  grantFor(token: string): Promise<Grant> | Grant;
}

export function sessionTokenIn(headers: RequestHeaders): string | undefined {
  const token = tokenIn(headers, { kind: 'bearer' });
  return token?.startsWith(SESSION_TOKEN_PREFIX) ? token : undefined;
}

export const invalidSession = (): RowcastError =>
  new RowcastError('access-denied', 'the session token is missing, invalid or expired', { status: 401 });
