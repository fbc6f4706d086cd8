import type { JsonValue } from './json.js';
import { useCall } from './metadata.js';

export interface Inconsistency {
  readonly type: string;
  /** Such as `table article in source default`. */
  readonly name: string;
  readonly reason: string;
  readonly definition?: JsonValue;
  /** What a database or a remote schema said. */
  readonly message?: JsonValue;
}

export const useInconsistencies = () => useCall<{ inconsistent_objects: Inconsistency[] }>('get_inconsistent_metadata');
