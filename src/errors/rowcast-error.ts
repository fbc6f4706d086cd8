import type { JsonObject, JsonValue } from '../json/value.js';

/** The codes that Hasura's clients know. */
export type ErrorCode =
  | 'access-denied'
  | 'already-exists'
  | 'already-tracked'
  | 'already-untracked'
  | 'bad-request'
  | 'conflict'
  | 'constraint-error'
  | 'constraint-violation'
  | 'data-exception'
  | 'dependency-error'
  | 'invalid-configuration'
  | 'invalid-headers'
  | 'invalid-json'
  | 'invalid-jwt'
  | 'invalid-params'
  | 'jwt-invalid-claims'
  | 'jwt-missing-role-claims'
  | 'not-exists'
  | 'not-found'
  | 'not-supported'
  | 'parse-failed'
  | 'permission-denied'
  | 'permission-error'
  | 'postgres-error'
  | 'remote-schema-error'
  | 'unexpected'
  | 'unexpected-payload'
  | 'validation-failed'
  // Limits and action handlers bring codes of their own.
  | (string & {});

export type PathSegment = string | number;

export interface ErrorDetails {
  /** Where in the request the fault is; printed as a JSON path. */
  readonly path?: readonly PathSegment[];
  /** The HTTP status, on routes that use one. 400 by default. */
  readonly status?: number;
  /** Shown to admins and in dev mode only. */
  readonly internal?: JsonValue;
  /** Replaces a GraphQL error's `extensions`. */
  readonly extensions?: JsonObject;
  /** `Set-Cookie` values that came with the refusal. */
  readonly cookies?: readonly string[];
  readonly cause?: unknown;
}

/** An error whose message is safe to show to whoever made the request. */
export class RowcastError extends Error {
  readonly path: readonly PathSegment[];
  readonly status: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message, { cause: details.cause });
    this.path = details.path ?? [];
    this.status = details.status ?? 400;
  }

  /** The same error, seen from further out in the request. */
  under(...outer: readonly PathSegment[]): RowcastError {
    return new RowcastError(this.code, this.message, { ...this.details, path: [...outer, ...this.path] });
  }
}

export const errorUnder = (path: readonly PathSegment[], error: unknown): unknown =>
  error instanceof RowcastError ? error.under(...path) : error;

/** Runs `work`, placing any error of ours under `path`. */
export function at<Result>(path: readonly PathSegment[], work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw errorUnder(path, error);
  }
}

export async function atAsync<Result>(path: readonly PathSegment[], work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw errorUnder(path, error);
  }
}

export function messageOf(error: unknown): string {
  // A refused connection to a name with several addresses arrives as an AggregateError without a message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
