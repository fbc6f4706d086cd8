import type { PathSegment } from '../../errors/rowcast-error.js';
import type { JsonObject, JsonValue } from '../../json/value.js';
import { valueAt } from '../json-template.js';

const MAX_TESTS = 24_000;

type Test = (value: JsonValue | undefined) => boolean;

/**
 * Everything that planning learned about the variables. Variables can carry whole filters, so a plan serves
 * another request only if that request's variables agree on all of it.
 */
export class Assumptions {
  readonly #tests: { readonly path: readonly PathSegment[]; readonly test: Test }[] = [];

  get count(): number {
    return this.#tests.length;
  }

  /** False once there were too many to be worth keeping. Such a plan serves only the request that it was made for. */
  get areComplete(): boolean {
    return this.count < MAX_TESTS;
  }

  add(path: readonly PathSegment[], test: Test): void {
    if (this.areComplete) this.#tests.push({ path, test });
  }

  holdFor(variables: JsonObject): boolean {
    return this.areComplete && this.#tests.every(({ path, test }) => test(valueAt(variables, path)));
  }
}
