import type { PathSegment } from '../../errors/rowcast-error.js';
import type { JsonObject, JsonValue } from '../../json/value.js';
import { childOf } from '../json-template.js';

const MAX_TESTS = 24_000;

type Test = (value: JsonValue | undefined) => boolean;

/**
 * Everything that planning learned about the variables. Variables can carry whole filters, so a plan serves
 * another request only if that request's variables agree on all of it.
 */
export class Assumptions {
  /** `shared` is how many steps of its path a test has in common with the one before. */
  readonly #tests: { readonly path: readonly PathSegment[]; readonly shared: number; readonly test: Test }[] = [];

  get count(): number {
    return this.#tests.length;
  }

  /** False once there were too many to be worth keeping. Such a plan serves only the request that it was made for. */
  get areComplete(): boolean {
    return this.count < MAX_TESTS;
  }

  add(path: readonly PathSegment[], test: Test): void {
    if (!this.areComplete) return;
    const previous = this.#tests.at(-1)?.path ?? [];
    const differs = path.findIndex((step, depth) => step !== previous[depth]);
    this.#tests.push({ path, shared: differs < 0 ? path.length : differs, test });
  }

  holdFor(variables: JsonObject): boolean {
    if (!this.areComplete) return false;
    const along: (JsonValue | undefined)[] = [variables];
    for (const { path, shared, test } of this.#tests) {
      for (let depth = shared; depth < path.length; depth++)
        along[depth + 1] = childOf(along[depth], path[depth] ?? '');
      if (!test(along[path.length])) return false;
    }
    return true;
  }
}
