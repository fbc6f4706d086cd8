import { timingSafeEqual } from 'node:crypto';
import { headerBytes } from '../webhook/header.js';
import type { RequestHeaders } from './identity.js';

export const SECRET_HEADERS = ['x-hasura-admin-secret', 'x-hasura-access-key'] as const;

export const offeredSecret = (headers: RequestHeaders): string | undefined =>
  headers[SECRET_HEADERS[0]] ?? headers[SECRET_HEADERS[1]];

const LENGTH_BYTES = 4;
const BLOCK_BYTES = 256;

/** Its length, and as much of it as fits. */
function padded(text: string, into: Buffer): Buffer {
  into.fill(0).writeUInt32BE(Buffer.byteLength(text));
  into.write(text, LENGTH_BYTES);
  return into;
}

/** Compares with all secrets at one size, so that the time taken tells neither a secret's length nor which one matched. */
export function secretMatcher(secrets: readonly string[]): (offered: string) => boolean {
  // A secret arrives as text on a socket, and as bytes in an HTTP header.
  const forms = new Set(secrets.flatMap((secret) => [secret, headerBytes(secret)]));
  const longest = Math.max(0, ...[...forms].map((form) => Buffer.byteLength(form)));
  const size = LENGTH_BYTES + Math.ceil(longest / BLOCK_BYTES) * BLOCK_BYTES;
  const known = [...forms].map((form) => padded(form, Buffer.alloc(size)));
  const candidate = Buffer.alloc(size);
  return (offered) => {
    padded(offered, candidate);
    return known.reduce((matched, secret) => timingSafeEqual(secret, candidate) || matched, false);
  };
}
