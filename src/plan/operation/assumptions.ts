import type { PathSegment } from '../../errors/rowcast-error.js';
import type { JsonObject, JsonValue } from '../../json/value.js';
import { childOf } from '../json-template.js';

const MAX_TESTS = 24_000;

/** A large input is checked fastest when its like parts share one test. */
export type Test = (value: JsonValue | undefined) => boolean;

/**
 * Everything that planning learned about the variables. Variables can carry whole filters, so a plan serves
 * another request only if that request's variables agree on all of it.
 */
export class Assumptions {
  /** One walk through the variables. At its depth, each move either steps into a child or tests the value there. */
  readonly #moves: (PathSegment | Test)[] = [];
  readonly #depths: number[] = [];
  #lastPath: readonly PathSegment[] = [];
  #count = 0;

  get count(): number {
    return this.#count;
  }

  /** False once there were too many to be worth keeping. Such a plan serves only the request that it was made for. */
  get areComplete(): boolean {
    return this.#count < MAX_TESTS;
  }

  add(path: readonly PathSegment[], test: Test): void {
    if (!this.areComplete) return;
    let isOnLastPath = true;
    path.forEach((step, depth) => {
      isOnLastPath &&= step === this.#lastPath[depth];
      if (!isOnLastPath) this.#move(depth, step);
    });
    this.#move(path.length, test);
    this.#lastPath = path;
    this.#count++;
  }

  #move(depth: number, move: PathSegment | Test): void {
    this.#depths.push(depth);
    this.#moves.push(move);
  }

  holdFor(variables: JsonObject): boolean {
    const along: (JsonValue | undefined)[] = [variables];
    const depths = this.#depths;
    return (
      this.areComplete &&
      this.#moves.every((move, index) => {
        const depth = depths[index] ?? 0;
        if (typeof move === 'function') return move(along[depth]);
        along[depth + 1] = childOf(along[depth], move);
        return true;
      })
    );
  }
}
