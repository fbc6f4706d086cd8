import { consoleUrl } from './page.js';

// Session storage outlives a reload, and ends with the tab.
const KEY = `rowcast-admin-secret ${consoleUrl.pathname}`;

export const readSecret = (): string | null => sessionStorage.getItem(KEY);

export const keepSecret = (secret: string): void => sessionStorage.setItem(KEY, secret);

export const forgetSecret = (): void => sessionStorage.removeItem(KEY);

export function adminHeaders(): Record<string, string> {
  const secret = readSecret();
  return secret === null ? {} : { 'x-hasura-admin-secret': secret };
}
