import { z } from 'zod';
import { parseJsonPath } from '../jwt/claim-path.js';
import { ALLOWED_ROLES, type ClaimsLayout } from '../jwt/claims.js';
import { ALGORITHMS, configuredKey } from '../jwt/keys.js';
import type { TokenLocation } from '../jwt/token-location.js';
import type { JwtSecret } from './auth-config.js';
import { checked, claimsMap, filledText, keySetAddress, parsedText } from './checks.js';

const DEFAULT_NAMESPACE = 'https://hasura.io/jwt/claims';

const jsonPath = parsedText(parseJsonPath, 'must be a JSON path such as $.user.id');
const claimValue = z.union([z.string(), z.array(z.string())]);

const mappingSchema = z.union([
  claimValue.transform((fallback) => ({ fallback })),
  z
    .strictObject({ path: jsonPath, default: claimValue.nullish() })
    .transform((mapping) => ({ path: mapping.path, fallback: mapping.default ?? undefined })),
]);

/** Hasura's manual calls this key a stringified object, and its examples show a plain one. */
function unstringify(value: unknown): unknown {
  try {
    return typeof value === 'string' ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

const headerSchema = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('Authorization') }),
  z.strictObject({ type: z.enum(['Cookie', 'CustomHeader']), name: filledText }),
]);

// Strict, because a misspelt "audience" would otherwise let other audiences in.
const secretSchema = z.strictObject({
  type: z.enum(ALGORITHMS).nullish(),
  key: filledText.nullish(),
  jwk_url: filledText.nullish(),
  claims_namespace: filledText.nullish(),
  claims_namespace_path: jsonPath.nullish(),
  claims_format: z.enum(['json', 'stringified_json']).nullish(),
  claims_map: z.record(z.string(), mappingSchema).nullish(),
  audience: z.union([filledText.transform((one) => [one]), z.array(filledText).min(1)]).nullish(),
  issuer: filledText.nullish(),
  allowed_skew: z.number().nonnegative().nullish(),
  header: z.preprocess(unstringify, headerSchema.nullish()),
});

type Secret = z.infer<typeof secretSchema>;

function keysOf({ type, key, jwk_url: url, audience }: Secret): JwtSecret['keys'] {
  if (key && url) throw new Error('give either key or jwk_url, not both');
  if (url) return keySetAddress(url, audience ?? undefined, type ?? undefined);
  if (!key || !type) throw new Error('give either type and key, or jwk_url');
  return configuredKey(type, key);
}

function claimsOf(secret: Secret): ClaimsLayout {
  const { claims_map: map, claims_namespace: namespace, claims_namespace_path: path } = secret;
  if (map) {
    const isStrayList = (name: string): boolean =>
      name.toLowerCase() !== ALLOWED_ROLES && Array.isArray(map[name]?.fallback);
    const stray = Object.keys(map).find(isStrayList);
    if (stray !== undefined) throw new Error(`claims_map: ${stray} must be a string`);
    return claimsMap(map);
  }
  if (namespace && path) throw new Error('give either claims_namespace or claims_namespace_path, not both');
  const isStringified = secret.claims_format === 'stringified_json';
  return { kind: 'namespace', path: path ?? [namespace ?? DEFAULT_NAMESPACE], isStringified };
}

function locationOf({ header }: Secret): TokenLocation {
  if (!header || header.type === 'Authorization') return { kind: 'bearer' };
  return { kind: header.type === 'Cookie' ? 'cookie' : 'header', name: header.name };
}

/** Reads one JWT secret in the form of `HASURA_GRAPHQL_JWT_SECRET`. */
export function readJwtSecret(json: unknown): JwtSecret {
  const secret = checked(secretSchema, json);
  return {
    keys: keysOf(secret),
    audience: secret.audience ?? undefined,
    issuer: secret.issuer ?? undefined,
    skewSeconds: secret.allowed_skew ?? 0,
    location: locationOf(secret),
    claims: claimsOf(secret),
    values: 'strings',
  };
}
