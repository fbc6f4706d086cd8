import { Database, type ConnectionOptions } from './database.js';

const keyOf = (options: ConnectionOptions): string => JSON.stringify(options, Object.keys(options).sort());

/** Every pool of this process, found by its options. */
export class Databases {
  readonly #byKey = new Map<string, Database>();
  #byIdentity = new WeakMap<ConnectionOptions, Database>();

  /** Ask for each piece of work: a pool is closed once no source uses it. */
  of(options: ConnectionOptions): Database {
    let database = this.#byIdentity.get(options);
    if (!database) {
      const key = keyOf(options);
      database = this.#byKey.get(key) ?? new Database(options);
      this.#byKey.set(key, database);
      this.#byIdentity.set(options, database);
    }
    return database;
  }

  get all(): Iterable<Database> {
    return this.#byKey.values();
  }

  /** Closes every pool but these. */
  async retain(inUse: readonly ConnectionOptions[]): Promise<void> {
    const kept = new Set(inUse.map(keyOf));
    const unused = [...this.#byKey].filter(([key]) => !kept.has(key));
    for (const [key] of unused) this.#byKey.delete(key);
    this.#byIdentity = new WeakMap();
    await Promise.all(unused.map(([, database]) => database.close()));
  }

  close(): Promise<void> {
    return this.retain([]);
  }
}
