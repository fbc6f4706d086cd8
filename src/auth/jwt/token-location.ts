import { parseCookie } from 'cookie';
import { ownValue } from '../../json/value.js';
import type { RequestHeaders } from '../identity.js';

export type TokenLocation = { readonly kind: 'bearer' } | { readonly kind: 'cookie' | 'header'; readonly name: string };

const BEARER = /^bearer +/i;

export function tokenIn(headers: RequestHeaders, location: TokenLocation): string | undefined {
  if (location.kind === 'bearer') {
    const { authorization = '' } = headers;
    return BEARER.test(authorization) ? authorization.replace(BEARER, '') : undefined;
  }
  const token =
    location.kind === 'cookie'
      ? parseCookie(headers.cookie ?? '')[location.name]
      : ownValue(headers, location.name.toLowerCase())?.replace(BEARER, '');
  // Signing out often leaves an empty cookie behind.
  return token === '' ? undefined : token;
}
