import { hash, randomUUID } from 'node:crypto';
import { startWebhook } from '../../support/index.js';
import type { Received, Reply } from '../../support/webhook.js';

export const CLIENT = { id: 'client-id', secret: 'client-secret-0123' };
export const CALLBACK = 'http://127.0.0.1/app/callback';

export interface Person {
  id: number;
  emails: { email: string; verified: boolean; primary: boolean }[];
}

/** A loopback stand-in for GitHub's web application flow, and for the two calls that say who a token belongs to. */
export async function startGithub() {
  const codes = new Map<string, { person: Person; asked: URLSearchParams }>();
  const tokens = new Map<string, Person>();
  const overrides = new Map<string, Reply>();

  function exchange(form: URLSearchParams): Record<string, string> {
    const failure = (error: string) => ({ error, error_description: 'It failed.', error_uri: `/errors#${error}` });
    if (form.get('client_id') !== CLIENT.id || form.get('client_secret') !== CLIENT.secret) {
      return failure('incorrect_client_credentials');
    }
    if (!(form.get('redirect_uri') ?? CALLBACK).startsWith(CALLBACK)) return failure('redirect_uri_mismatch');
    const grant = codes.get(form.get('code'));
    codes.delete(form.get('code'));
    const challenge = grant?.asked.get('code_challenge');
    const isProven = !challenge || challenge === hash('sha256', form.get('code_verifier') ?? '', 'base64url');
    if (!grant || !isProven) return failure('bad_verification_code');
    if (grant.person.emails.some(({ primary, verified }) => primary && !verified)) {
      return failure('unverified_user_email');
    }
    const token = `gho_${randomUUID()}`;
    tokens.set(token, grant.person);
    return { access_token: token, scope: grant.asked.get('scope'), token_type: 'bearer' };
  }

  function answer({ method, path, headers, text }: Received): Reply {
    const [route] = path.split('?');
    if (overrides.has(route)) return overrides.get(route);
    if (method === 'POST' && route === '/login/oauth/access_token') {
      // Errors have the status 200 too, and JSON must be asked for.
      const fields = exchange(new URLSearchParams(text));
      return { body: headers.accept === 'application/json' ? fields : new URLSearchParams(fields).toString() };
    }
    if (!headers['user-agent']) return { status: 403, body: 'A User-Agent header is required.' };
    const person = tokens.get(headers.authorization?.replace('Bearer ', ''));
    if (!person) return { status: 401, body: { message: 'Bad credentials' } };
    if (route === '/api/user') return { body: { id: person.id, login: 'someone', email: person.emails[0]?.email } };
    return route === '/api/user/emails' ? { body: person.emails } : { status: 404, body: { message: 'Not Found' } };
  }

  const server = await startWebhook(answer);
  return {
    ...server,
    /** Replies that take the place of the usual ones, by path. */
    overrides,
    env: {
      ROWCAST_GITHUB_CLIENT_ID: CLIENT.id,
      ROWCAST_GITHUB_CLIENT_SECRET: CLIENT.secret,
      ROWCAST_GITHUB_URL: server.url,
      ROWCAST_GITHUB_API_URL: `${server.url}/api/`,
    },
    /** The person opens the authorization URL and agrees. Gives the code that their browser brings back. */
    agree(url: string, person: Person): string {
      const code = randomUUID();
      codes.set(code, { person, asked: new URL(url).searchParams });
      return code;
    },
  };
}
