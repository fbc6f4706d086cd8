import { afterAll, onTestFinished } from 'vitest';

const atEndOfFile: (() => unknown)[] = [];

afterAll(async () => {
  for (const release of atEndOfFile.splice(0).reverse()) await release();
});

/** Runs `release` when the current test ends or, outside a test, when the file does. The newest goes first. */
export function cleanUp(release: () => unknown): void {
  try {
    onTestFinished(async () => void (await release()), 120_000);
  } catch {
    atEndOfFile.push(release);
  }
}
