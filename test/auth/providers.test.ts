import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { authenticatorFor, jwtEnv } from './support/authenticator.js';
import { bearer, jwkOf, NAMESPACE, rsaPair, signToken, startProvider, userClaims } from './support/tokens.js';

const manual = readFileSync(new URL('../../docs/authentication.md', import.meta.url), 'utf8');
const { publicKey, privateKey: key } = rsaPair();

/** Each provider's token as its documentation describes it, for the settings in our manual. */
const providers = {
  Cognito: {
    iss: 'https://cognito-idp.eu-west-1.amazonaws.com/POOL_ID',
    aud: 'APP_CLIENT_ID',
    token_use: 'id',
    [NAMESPACE]: JSON.stringify(userClaims),
  },
  Auth0: {
    iss: 'https://TENANT.auth0.com/',
    aud: ['API_IDENTIFIER', 'https://TENANT.auth0.com/userinfo'],
    [NAMESPACE]: userClaims,
  },
  Firebase: {
    iss: 'https://securetoken.google.com/PROJECT_ID',
    aud: 'PROJECT_ID',
    sub: '1',
    [NAMESPACE]: undefined,
  },
};

test.for(Object.entries(providers))("the manual's settings for %s work against a stand-in", async ([name, payload]) => {
  const secret = JSON.parse(new RegExp(`### ${name}\n.*?\`\`\`json\n(.*?)\`\`\``, 's').exec(manual)[1]);
  const provider = await startProvider([jwkOf(publicKey, 'k', { alg: 'RS256', use: 'sig' })]);
  const { authenticate } = await authenticatorFor(
    jwtEnv({ ...secret, jwk_url: provider.url + new URL(secret.jwk_url).pathname }),
  );
  const signIn = async (changes = {}) =>
    authenticate(bearer(await signToken({ ...payload, ...changes }, { alg: 'RS256', key, kid: 'k' })));

  expect((await signIn()).session).toEqual({ 'x-hasura-role': 'user', 'x-hasura-user-id': '1' });
  await expect(signIn({ aud: 'another-app' })).rejects.toThrow('JWTNotInAudience');
  await expect(signIn({ iss: 'another-tenant' })).rejects.toThrow('JWTNotInIssuer');
});
