import type { GraphiQLProps } from 'graphiql';

const HISTORY_KEYS = ['graphiql:queries', 'graphiql:favorites'];

const withoutHeaders = (json: string): string =>
  JSON.stringify(JSON.parse(json), (key, value: unknown) => (key === 'headers' ? undefined : value));

/** Local storage, without the headers that GraphiQL puts in its history: they hold tokens and secrets. */
export const storage: GraphiQLProps['storage'] = {
  getItem: (key) => localStorage.getItem(key),
  setItem: (key, value) => localStorage.setItem(key, HISTORY_KEYS.includes(key) ? withoutHeaders(value) : value),
  removeItem: (key) => localStorage.removeItem(key),
  clear() {
    for (const key of Object.keys(localStorage)) if (key.startsWith('graphiql:')) localStorage.removeItem(key);
  },
  get length() {
    return localStorage.length;
  },
};
