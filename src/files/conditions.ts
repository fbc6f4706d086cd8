// Conditional and range requests, after RFC 9110.
import type { RequestHeaders } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';
import type { Content } from './file.js';
import type { ByteRange } from './stores/store.js';

export const etagOf = ({ sha256 }: Content): string => `"${sha256}"`;

function isListed(header: string, content: Content | undefined, comparison: 'strong' | 'weak'): boolean {
  if (!content) return false;
  const accepted = ['*', etagOf(content), ...(comparison === 'weak' ? [`W/${etagOf(content)}`] : [])];
  return header.split(',').some((tag) => accepted.includes(tag.trim()));
}

/** Gives nothing without a file or without a date. */
function isNewer(content: Content | undefined, date = ''): boolean | undefined {
  const since = date.endsWith(' GMT') ? Date.parse(date) : Number.NaN;
  if (!content || Number.isNaN(since)) return undefined;
  return Math.floor(content.storedAt.getTime() / 1000) * 1000 > since;
}

const failed = (header: string): RowcastError =>
  new RowcastError('precondition-failed', `the file does not meet the condition in ${header}`, { status: 412 });

export function checkUnchanged(headers: RequestHeaders, content: Content | undefined): void {
  const match = headers['if-match'];
  if (match !== undefined && !isListed(match, content, 'strong')) throw failed('If-Match');
  if (match === undefined && isNewer(content, headers['if-unmodified-since'])) throw failed('If-Unmodified-Since');
}

export function checkBeforeWriting(headers: RequestHeaders, content: Content | undefined): void {
  checkUnchanged(headers, content);
  if (isListed(headers['if-none-match'] ?? '', content, 'weak')) throw failed('If-None-Match');
}

/** Whether the client has these bytes already. */
export function isCached(headers: RequestHeaders, content: Content): boolean {
  const noneMatch = headers['if-none-match'];
  if (noneMatch !== undefined) return isListed(noneMatch, content, 'weak');
  return isNewer(content, headers['if-modified-since']) === false;
}

/** Gives nothing where the whole file is to be sent, as it is for several ranges or a malformed one. */
export function rangeOf(headers: RequestHeaders, content: Content): ByteRange | 'unsatisfiable' | undefined {
  const { range = '', 'if-range': version } = headers;
  // A date will not do here: a file can be replaced within a second, and the client would join parts of both.
  if (version !== undefined && version !== etagOf(content)) return undefined;
  const [, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? [];
  if (first === '' && last === '') return undefined;
  if (first !== '' && last !== '' && Number(last) < Number(first)) return undefined;
  const { size } = content;
  const start = first === '' ? Math.max(size - Number(last), 0) : Number(first);
  const end = first === '' || last === '' ? size - 1 : Math.min(Number(last), size - 1);
  return start < size ? { start, end } : 'unsatisfiable';
}
