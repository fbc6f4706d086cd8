import { createHmac, timingSafeEqual } from 'node:crypto';
import { denied } from './access.js';
import { isStored, type FileRow, type StoredFile } from './file.js';

/** Each upload has a secret of its own, so every instance knows it, and a link never leads to later bytes. */
const sign = ({ id, content }: StoredFile, expires: string): string =>
  createHmac('sha256', content.linkSecret).update(`${expires}/${id}`).digest('base64url');

export const isLink = (query: URLSearchParams): boolean => query.has('signature');

/** The query that lets anyone read the file until then. */
export function linkQuery(file: StoredFile, expiresAt: Date): URLSearchParams {
  const expires = String(Math.floor(expiresAt.getTime() / 1000));
  return new URLSearchParams({ expires, signature: sign(file, expires) });
}

/** A missing file and a wrong signature look the same. */
export function checkLink(row: FileRow | undefined, query: URLSearchParams): void {
  const expires = query.get('expires') ?? '';
  const given = Buffer.from(query.get('signature') ?? '');
  const wanted = isStored(row) ? Buffer.from(sign(row, expires)) : undefined;
  if (wanted?.length !== given.length || !timingSafeEqual(given, wanted)) throw denied('the link is not valid');
  if (Date.now() >= Number(expires) * 1000) throw denied('the link has expired');
}
