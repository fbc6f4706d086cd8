import { hash, timingSafeEqual } from 'node:crypto';
import { headerBytes } from '../webhook/header.js';
import type { RequestHeaders } from './identity.js';

export const SECRET_HEADERS = ['x-hasura-admin-secret', 'x-hasura-access-key'] as const;

export const offeredSecret = (headers: RequestHeaders): string | undefined =>
  headers[SECRET_HEADERS[0]] ?? headers[SECRET_HEADERS[1]];

const digest = (text: string): Buffer => hash('sha256', text, 'buffer');

/** Compares digests, and all of them, so that the time taken tells neither a secret's length nor which one matched. */
export function secretMatcher(secrets: readonly string[]): (offered: string) => boolean {
  // A secret arrives as text on a socket, and as bytes in an HTTP header.
  const forms = new Set(secrets.flatMap((secret) => [secret, headerBytes(secret)]));
  const digests = [...forms].map(digest);
  return (offered) => {
    const candidate = digest(offered);
    return digests.reduce((matched, known) => timingSafeEqual(known, candidate) || matched, false);
  };
}
