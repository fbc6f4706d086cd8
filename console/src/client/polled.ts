import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { useRef } from 'react';
import { call } from './request.js';

const SHORTEST_PAUSE_MS = 2000;
// A slow call is made less often, so that an open tab keeps the server busy for a twentieth of the time at most.
const PAUSE_PER_MS = 20;

/** The reply to a call that only reads, kept current while the tab is in view. */
export function usePolled<Reply>(type: string, args: object = {}) {
  const tookMs = useRef(0);
  return useQuery({
    queryKey: [type, args],
    async queryFn() {
      const start = performance.now();
      return call<Reply>(type, args).finally(() => (tookMs.current = performance.now() - start));
    },
    refetchInterval: () => Math.max(SHORTEST_PAUSE_MS, tookMs.current * PAUSE_PER_MS),
    placeholderData: keepPreviousData,
  });
}
