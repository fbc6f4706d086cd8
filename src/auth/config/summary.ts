import { formatPath } from '../../errors/wire.js';
import type { JsonObject } from '../../json/value.js';
import type { AuthConfig, JwtSecret } from './auth-config.js';

function placeOfClaims({ claims }: JwtSecret): JsonObject {
  // A map's literals and defaults become session variables, which can be credentials.
  if (claims.kind === 'map') return { claims_format: 'json' };
  const { path, isStringified } = claims;
  const [namespace] = path;
  const isTopLevel = path.length === 1 && typeof namespace === 'string';
  return {
    ...(isTopLevel ? { claims_namespace: namespace } : { claims_namespace_path: formatPath(path) }),
    claims_format: isStringified ? 'stringified_json' : 'json',
  };
}

/** How callers are authenticated, in the words of Hasura's config API. It holds no secret, key or URL. */
export function summaryOf({ adminSecrets, mode }: AuthConfig): JsonObject {
  const [jwt] = mode?.kind === 'jwt' ? mode.secrets : [];
  return {
    is_admin_secret_set: adminSecrets.length > 0,
    is_auth_hook_set: mode?.kind === 'webhook',
    is_jwt_set: jwt !== undefined,
    jwt: jwt ? placeOfClaims(jwt) : null,
  };
}
