import { RowcastError } from '../errors/rowcast-error.js';

/** One upload's bytes, which never change. */
export interface Content {
  readonly id: string;
  readonly size: number;
  readonly sha256: string;
  readonly storedAt: Date;
  readonly linkSecret: string;
}

export interface FileRow {
  readonly id: string;
  readonly contentType: string;
  readonly userId: string | null;
  readonly userRole: string;
  /** As GraphQL prints it. */
  readonly createdAt: string;
  /** Absent from a row that was inserted, not uploaded. */
  readonly content?: Content;
}

export type StoredFile = FileRow & { readonly content: Content };

export const isStored = (row: FileRow | undefined): row is StoredFile => row?.content !== undefined;

const MAX_ID_LENGTH = 255;

/** Ids never reach a path of ours. Clients may well save a file under its id, so none looks like a path either. */
export function checkFileId(id: string): string {
  if (id !== '' && id.length <= MAX_ID_LENGTH && !/[/\\\p{Cc}]|^\.\.?$/u.test(id)) return id;
  const rule = `1 to ${MAX_ID_LENGTH} characters without slashes or control characters, other than "." and ".."`;
  throw new RowcastError('invalid-params', `a file id must be ${rule}`);
}

export const noSuchFile = (): RowcastError => new RowcastError('not-found', 'no such file', { status: 404 });
