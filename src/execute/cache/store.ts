import type { Stamp } from './writes.js';

export interface Entry {
  readonly data: string;
  /** Response headers from remote schemas. */
  readonly headers: readonly (readonly [name: string, value: string])[];
  readonly ttlSeconds: number;
  readonly stamp: Stamp | undefined;
}

export interface Found {
  readonly entry: Entry;
  readonly remainingMs: number;
}

/** Holds entries within a bound. One that is out of reach finds nothing, and gives false. */
export interface Store {
  get(key: string): Promise<Found | undefined> | Found | undefined;
  set(key: string, entry: Entry): Promise<boolean> | boolean;
  delete(key: string): Promise<void> | void;
  /** Removes the entries whose keys start with `prefix`. */
  clear(prefix: string): Promise<boolean> | boolean;
  close?(): Promise<void>;
}

// The key and the bookkeeping, so that small entries cannot be without number.
export const OVERHEAD_BYTES = 400;

export const bytesOf = ({ data, headers }: Entry): number =>
  headers.reduce((sum, [name, value]) => sum + name.length + value.length, Buffer.byteLength(data) + OVERHEAD_BYTES);
