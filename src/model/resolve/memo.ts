/** A map that can tell which of its keys a piece of work asked for. */
export class WatchedMap<Item> extends Map<string, Item> {
  #reads: Map<string, Item | undefined> | undefined;

  override get(key: string): Item | undefined {
    const item = super.get(key);
    this.#reads?.set(key, item);
    return item;
  }

  watch<Result>(work: () => Result): { result: Result; reads: (readonly [string, Item | undefined])[] } {
    const reads = (this.#reads = new Map<string, Item | undefined>());
    try {
      return { result: work(), reads: [...reads] };
    } finally {
      this.#reads = undefined;
    }
  }
}

interface Remembered<Result> {
  readonly inputs: readonly unknown[];
  readonly reads: readonly (readonly [string, unknown])[];
  readonly result: Result;
}

/**
 * Remembers the last result of a pure stage for each object it was run on, for as long as that object lives.
 * Documents and catalogs share their unchanged parts, so comparing identities finds what must be done again.
 */
export class Memo<Result> {
  readonly #remembered = new WeakMap<object, Remembered<Result>>();

  /** `compute` may depend only on `owner`, on `inputs`, and on what it looks up in `others`. */
  of<Other>(owner: object, inputs: readonly unknown[], compute: () => Result, others?: WatchedMap<Other>): Result {
    const last = this.#remembered.get(owner);
    const stillHolds =
      last?.inputs.length === inputs.length &&
      last.inputs.every((input, index) => input === inputs[index]) &&
      last.reads.every(([key, item]) => others?.get(key) === item);
    if (stillHolds) return last.result;
    const { result, reads } = others ? others.watch(compute) : { result: compute(), reads: [] };
    this.#remembered.set(owner, { inputs, reads, result });
    return result;
  }
}
