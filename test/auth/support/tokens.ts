import { generateKeyPairSync, sign, type KeyObject } from 'node:crypto';
import { SignJWT } from 'jose';
import { startWebhook } from '../../support/index.js';

export const NAMESPACE = 'https://hasura.io/jwt/claims';
export const SHARED_KEY = 'a shared key for tests, long enough for any of the HMAC algorithms';

export const userClaims = {
  'x-hasura-allowed-roles': ['user', 'editor'],
  'x-hasura-default-role': 'user',
  'x-hasura-user-id': '1',
};

export const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;
export const bearer = (token: string) => ({ authorization: `Bearer ${token}` });
export const rsaPair = (modulusLength = 2048) => generateKeyPairSync('rsa', { modulusLength });
export const pemOf = (key: KeyObject) => key.export({ type: 'spki', format: 'pem' }).toString();

export interface Signing {
  alg?: string;
  key?: KeyObject | string;
  kid?: string;
}

/** A token for user 1 that lasts an hour, unless `payload` says otherwise. */
export function signToken(payload: object = {}, { alg = 'HS256', key = SHARED_KEY, kid }: Signing = {}) {
  return new SignJWT({ exp: inSeconds(3600), [NAMESPACE]: userClaims, ...payload })
    .setProtectedHeader({ alg, kid })
    .sign(typeof key === 'string' ? Buffer.from(key) : key);
}

export function unsignedToken(payload: object = {}) {
  const part = (json: object) => Buffer.from(JSON.stringify(json)).toString('base64url');
  return `${part({ alg: 'none' })}.${part({ [NAMESPACE]: userClaims, ...payload })}.`;
}

/** A self-signed X.509 certificate for an RSA pair. Node reads certificates but cannot make one. */
export function certificateOf({ publicKey, privateKey }: ReturnType<typeof rsaPair>) {
  const der = (tag: number, ...parts: Buffer[]) => {
    const body = Buffer.concat(parts);
    const length = body.length < 128 ? [body.length] : [0x82, body.length >> 8, body.length & 0xff];
    return Buffer.concat([Buffer.from([tag, ...length]), body]);
  };
  const sha256WithRsa = Buffer.from('300d06092a864886f70d01010b0500', 'hex');
  const name = der(0x30, der(0x31, der(0x30, Buffer.from('0603550403', 'hex'), der(0x0c, Buffer.from('test')))));
  const validity = der(0x30, ...['200101000000Z', '490101000000Z'].map((time) => der(0x17, Buffer.from(time))));
  const key = publicKey.export({ type: 'spki', format: 'der' });
  const signed = der(0x30, der(0x02, Buffer.from([1])), sha256WithRsa, name, validity, name, key);
  const certificate = der(0x30, signed, sha256WithRsa, der(0x03, Buffer.from([0]), sign('sha256', signed, privateKey)));
  return `-----BEGIN CERTIFICATE-----\n${certificate.toString('base64').replace(/.{64}(?=.)/g, '$&\n')}\n-----END CERTIFICATE-----\n`;
}

export const jwkOf = (key: KeyObject, kid: string, extra = {}) => ({ ...key.export({ format: 'jwk' }), kid, ...extra });

/** A stand-in for an identity provider. Change `state` to rotate its keys or take it down. */
export async function startProvider(keys: object[], headers: Record<string, string> = {}) {
  const state = { keys, status: 200 };
  const server = await startWebhook(() => ({ status: state.status, headers, body: { keys: state.keys } }));
  return { ...server, state };
}
