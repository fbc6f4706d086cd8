import { MIMEType } from 'node:util';
import type { RequestHeaders } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';

const BINARY = 'application/octet-stream';
const MAX_TYPE_LENGTH = 255;
/** What a browser shows without running anything. */
const PASSIVE = /^(image\/(a?png|avif|bmp|gif|jpeg|webp)|(audio|video)\/[\w.-]+|text\/plain|application\/json)$/;

function parse(text: string): MIMEType | undefined {
  if (text.length > MAX_TYPE_LENGTH || /[^\t -~]/.test(text)) return undefined;
  try {
    return new MIMEType(text);
  } catch {
    return undefined;
  }
}

const unsupported = (message: string): RowcastError => new RowcastError('invalid-headers', message, { status: 415 });

/** The type of an upload. Refuses a body that is anything but the whole file as it is. */
export function uploadedType(headers: RequestHeaders): string {
  const { 'content-type': given = '', 'content-encoding': encoding = 'identity', 'content-range': range } = headers;
  const text = given === '' ? BINARY : given;
  const type = parse(text);
  if (!type) throw unsupported(`Content-Type must be a media type of at most ${MAX_TYPE_LENGTH} characters`);
  if (type.essence === 'multipart/form-data') throw unsupported('send the file itself as the body, not a form');
  if (encoding.toLowerCase() !== 'identity') throw unsupported('send the file without a Content-Encoding');
  if (range !== undefined) throw new RowcastError('invalid-headers', 'send the whole file, without a Content-Range');
  return text;
}

const encodeName = (name: string): string =>
  encodeURIComponent(name).replace(/['()*]/g, (character) => `%${character.charCodeAt(0).toString(16)}`);

/** Headers under which nothing in a file runs in our origin, whatever its row says. */
export function presentation(id: string, contentType: string): { type: string; headers: Record<string, string> } {
  const parsed = parse(contentType) ?? new MIMEType(BINARY);
  // After a comma that is not in quotes, a browser would read a second type.
  const type = parse(contentType) && !contentType.includes(',') ? contentType : parsed.toString();
  const headers = {
    'content-disposition': `${PASSIVE.test(parsed.essence) ? 'inline' : 'attachment'}; filename*=UTF-8''${encodeName(id)}`,
    'content-security-policy':
      "default-src 'none'; img-src 'self'; media-src 'self'; style-src 'unsafe-inline'; sandbox",
    'x-content-type-options': 'nosniff',
  };
  return { type, headers };
}
