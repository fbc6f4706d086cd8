import { vi } from 'vitest';

/** Repeats `check` until it gives something truthy, and returns that. A throw counts as "not yet". */
export function waitFor<Value>(check: () => Value | Promise<Value>, timeout = 30_000): Promise<NonNullable<Value>> {
  return eventually(async () => {
    const value = await check();
    if (!value) throw new Error(`still waiting after ${timeout} ms for ${String(check)}`);
    return value;
  }, timeout);
}

/** Repeats `assertions` until they hold. */
export function eventually<Value>(assertions: () => Value | Promise<Value>, timeout = 30_000): Promise<Value> {
  return vi.waitFor(assertions, { timeout, interval: 20 });
}
