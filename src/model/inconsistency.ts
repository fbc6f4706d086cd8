import { RowcastError } from '../errors/rowcast-error.js';
import type { JsonObject, JsonValue } from '../json/value.js';
import type { MetadataDocument } from '../metadata/document/document.js';

/** Something that metadata defines, and that can turn out not to work. */
export interface MetadataObject {
  /** Hasura's word for it, such as `array_relation`. */
  readonly type: string;
  /** Unique in the document, such as `table article in source default`. */
  readonly name: string;
  readonly definition?: JsonValue;
  /** The part of the document that defines it. By its identity we know whether a command touched it. */
  readonly entry: object;
  /** Removes it from the document. Absent when only the user can mend the fault. */
  readonly drop?: (document: MetadataDocument) => MetadataDocument;
  /** Its name in a list of dependents. Only what has one goes with `cascade`. */
  readonly dependent?: string;
}

/** A part of the metadata that is left out of the model, and why. */
export interface Inconsistency extends MetadataObject {
  readonly reason: string;
  /** Further keys of its entry in `inconsistent_objects`. */
  readonly details?: JsonObject;
  /** What a command that causes it fails with, instead of the usual error. `never` lets the command succeed. */
  readonly refusal?: RowcastError | 'never';
}

export const describeInconsistency = ({ definition, name, reason, type, details }: Inconsistency): JsonObject => ({
  definition,
  name,
  reason,
  type,
  ...details,
});

/** For a stage of resolution to throw. Only the message is reported. */
export const invalid = (reason: string): RowcastError => new RowcastError('invalid-configuration', reason);

/** The end of a sentence that gives one fault or several. */
export const because = (faults: readonly string[]): string =>
  faults.length === 1
    ? `because ${faults.join()}`
    : `for the following reasons:\n${faults.map((fault) => `  • ${fault}\n`).join('')}`;

export const inconsistency = (object: MetadataObject, reason: string): Inconsistency => ({
  ...object,
  reason: `Inconsistent object: ${reason}`,
});

/** Runs `resolve`. If it throws an error of ours, records the object as inconsistent, with `context` before the reason. */
export function attempt<Result>(
  found: Inconsistency[],
  describe: () => MetadataObject & { readonly context?: string },
  resolve: () => Result,
): Result | undefined {
  try {
    return resolve();
  } catch (error) {
    if (!(error instanceof RowcastError)) throw error;
    const { context = '', ...object } = describe();
    found.push(inconsistency(object, context + error.message));
    return undefined;
  }
}
