import { hash } from 'node:crypto';
import { escapeHtml } from './html.js';

const STYLE =
  ':root{color-scheme:light dark}body{font:1rem/1.5 system-ui,sans-serif;max-width:24rem;margin:4rem auto;padding:0 1rem}' +
  'input,button{font:inherit;display:block;box-sizing:border-box;width:100%;margin:.25rem 0 1rem;padding:.5rem}';

/** The URL of a page holds a token, so the page loads nothing, runs nothing and tells nobody where it is. */
export const PAGE_HEADERS = {
  'content-security-policy':
    `default-src 'none'; style-src 'sha256-${hash('sha256', STYLE, 'base64')}'; ` +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

const page = (title: string, content: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>${title}</title>
<style>${STYLE}</style>
<main>
<h1>${title}</h1>
${content}
</main>
</html>
`;

/** Without an action a form posts to its own URL, token and all, whatever prefix a proxy has given it. */
const form = (fields: string, button: string, problem?: string): string =>
  (problem === undefined ? '' : `<p role="alert">That did not work: ${escapeHtml(problem)}.</p>`) +
  `<form method="post">${fields}<button>${button}</button></form>`;

export interface Pages {
  readonly ask: (problem?: string) => string;
  readonly done: string;
}

export const verifyPages: Pages = {
  ask: (problem) =>
    page('Verify your email address', form('<p>Go on only if you signed up yourself.</p>', 'Verify', problem)),
  done: page('Your address is verified', '<p>You can log in now.</p>'),
};

export function resetPages(minLength: number): Pages {
  const field =
    `<label>New password, of at least ${minLength} characters` +
    `<input name="password" type="password" autocomplete="new-password" minlength="${minLength}" required></label>`;
  return {
    ask: (problem) => page('Choose a new password', form(field, 'Set password', problem)),
    done: page('Your password is changed', '<p>You can log in with it now.</p>'),
  };
}
