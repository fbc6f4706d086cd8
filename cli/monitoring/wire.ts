import type { Route } from '../../src/server/route.js';

export interface MonitoringService {
  readonly routes: readonly Route[];
  close(): Promise<void>;
}

export function createMonitoringService(_parts: object): Promise<MonitoringService> {
  return Promise.resolve({ routes: [], close: () => Promise.resolve() });
}
