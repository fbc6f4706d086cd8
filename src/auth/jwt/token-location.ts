import { parseCookie } from 'cookie';
import { RowcastError } from '../../errors/rowcast-error.js';
import { ownValue } from '../../json/value.js';
import type { RequestHeaders } from '../identity.js';

export type TokenLocation = { readonly kind: 'bearer' } | { readonly kind: 'cookie' | 'header'; readonly name: string };

const BEARER = /^bearer +/i;

/** The token that a request carries in one place. A malformed `Authorization` header is the error to give for it. */
export function tokenIn(headers: RequestHeaders, location: TokenLocation): string | RowcastError | undefined {
  if (location.kind === 'bearer') {
    const { authorization } = headers;
    if (authorization === undefined) return undefined;
    const scheme = BEARER.exec(authorization)?.[0];
    return scheme
      ? authorization.slice(scheme.length)
      : new RowcastError('invalid-headers', 'Malformed Authorization header');
  }
  const token =
    location.kind === 'cookie'
      ? parseCookie(headers.cookie ?? '')[location.name]
      : ownValue(headers, location.name.toLowerCase())?.replace(BEARER, '');
  // Signing out often leaves an empty cookie behind.
  return token === '' ? undefined : token;
}
