import { setImmediate } from 'node:timers/promises';
import { createContext, Script } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const { ROWCAST_TEST_FUZZ_SEED: seed = '1', ROWCAST_TEST_FUZZ_SCALE: scale = '1' } = process.env;

/** Far beyond what any input needs, also on a loaded machine. */
const HANG_MS = 30_000;
const LEAST_SHARE = 0.02;

/** The words of a JavaScript error that has been passed off as one of ours. */
const ACCIDENT =
  /Cannot (read|set) propert|Cannot convert|Cannot destructure|is not a function(?! )|is not iterable|call stack size|\[object Object\]|\[native code\]|Invalid (array|string) length|Invalid time value/;

export type Outcome = 'result' | 'error';

/** `check` throws unless an input gets a result or a clear error. Both must be common, or the inputs prove little. */
export function fuzz<Input>(
  name: string,
  inputs: fc.Arbitrary<Input>,
  runs: number,
  check: (input: Input) => Outcome | Promise<Outcome>,
) {
  const numRuns = runs * Number(scale);
  test(name, { timeout: 120_000 * Number(scale) }, async () => {
    const seen = { result: 0, error: 0 };
    const property = fc
      .asyncProperty(inputs, async (input) => void seen[await check(input)]++)
      // Sockets of this process would otherwise time out behind a run that never waits.
      .afterEach(() => setImmediate());
    await fc.assert(property, { seed: Number(seed), numRuns, timeout: HANG_MS });
    expect(Math.min(seen.result, seen.error), JSON.stringify(seen)).toBeGreaterThan(numRuns * LEAST_SHARE);
  });
}

export function expectClear(message: unknown): Outcome {
  expect(message).toMatch(/\S/);
  expect(message).not.toMatch(ACCIDENT);
  return 'error';
}

const [call, context] = [new Script('work()'), createContext()];

/** Runs synchronous `work`, which may throw only a `Refusal`. No timer could interrupt it, but `vm` can. */
export function outcomeOf(work: () => unknown, Refusal: new (...args: never[]) => Error): Outcome {
  try {
    call.runInContext(Object.assign(context, { work }), { timeout: HANG_MS });
    return 'result';
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return expectClear(error.message);
  }
}

/** Clear refusals to which Hasura gives a 500, as the conformance suite shows, and so do we. */
const HASURAS_500 =
  /"cannot continue due to newly found inconsistent metadata"|"status_code":"42601"\},"statement":.*(ltree|lquery|ltxtquery)/;

/** For a route that gives its errors a status. */
export function outcomeOfReply({ status, text, json }): Outcome {
  if (!HASURAS_500.test(text)) expect(status, text).toBeLessThan(500);
  expect(text).not.toMatch(ACCIDENT);
  if (status === 200) return 'result';
  const [{ message, extensions }] = json.errors ?? [{ message: json.error, extensions: json }];
  expect(extensions, text).toMatchObject({ code: expect.any(String), path: expect.stringMatching(/^\$/) });
  return expectClear(message);
}
