import type { Run } from './external.js';

const MAX_OPEN_CALLS_PER_REQUEST = 32;

/** The last call in each line of calls that wait for one another. */
const linesOf = new WeakMap<Run, Set<Promise<unknown>>>();

/**
 * Keeps one request's aliases from opening a connection each. A call past the limit waits for an earlier one, and
 * is not made if that fails. `call` must not itself wait for a turn.
 */
export function inTurn<Result>(run: Run, call: () => Promise<Result>): Promise<Result> {
  const lines = linesOf.get(run) ?? new Set();
  linesOf.set(run, lines);
  const [earlier] = lines.size < MAX_OPEN_CALLS_PER_REQUEST ? [] : lines;
  if (earlier) lines.delete(earlier);
  const result: Promise<Result> = (earlier?.then(call) ?? call()).finally(() => lines.delete(result));
  lines.add(result);
  return result;
}
