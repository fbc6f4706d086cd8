import { createRequire } from 'node:module';
import { defineConfig } from 'vitest/config';

export default defineConfig(({ mode }) => ({
  // Vite would pick graphql's ES build while libraries load the CommonJS one, and the two refuse each other's types.
  resolve: { alias: [{ find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') }] },
  test: {
    globalSetup: 'test/support/services.ts',
    setupFiles: 'test/support/cleanup.ts',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Tests mostly wait for Postgres, so one worker per core leaves the cores idle.
    maxWorkers: 3,
    // The tests in test/shared need the data in ../shared.
    include: mode === 'shared' ? ['test/shared/**/*.test.ts'] : ['test/**/*.test.ts'],
    exclude: mode === 'shared' ? [] : ['test/shared/**'],
  },
}));
