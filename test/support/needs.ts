import { inject, type ProvidedContext, type TestContext } from 'vitest';

export const redisUrl = inject('redisUrl');

/** Skips the test, saying why, when something is missing. Where no skip is allowed, it fails instead. */
export function needs(context: Pick<TestContext, 'skip'>, what: keyof ProvidedContext['available']): void {
  if (inject('available')[what]) return;
  if (process.env.CI === 'true') throw new Error(`${what} is not available, and CI skips nothing`);
  context.skip(`${what} is not available`);
}

/** For `describe.for` and `test.for`: `env(context)` gives the settings that put BullMQ on that backend. */
export const queueBackends = [
  { name: 'Postgres', env: () => ({}) },
  {
    name: 'Redis',
    env(context: Pick<TestContext, 'skip'>) {
      needs(context, 'Redis');
      return { ROWCAST_REDIS_URL: redisUrl };
    },
  },
];
