import { QueryCache, QueryClient } from '@tanstack/react-query';
import { isDenied } from './request.js';

export const METADATA_KEY = 'metadata';

export const cache: QueryClient = new QueryClient({
  // The server may be on this machine, so the browser's idea of being offline says nothing.
  defaultOptions: { queries: { retry: false, networkMode: 'always' }, mutations: { networkMode: 'always' } },
  queryCache: new QueryCache({
    onError(error, { queryKey }) {
      // If the secret has been changed, this brings back the prompt.
      if (isDenied(error) && queryKey[0] !== METADATA_KEY) void cache.invalidateQueries({ queryKey: [METADATA_KEY] });
    },
  }),
});

/** Reads again everything that is on screen. */
export const refresh = (): Promise<void> => cache.invalidateQueries();
