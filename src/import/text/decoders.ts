import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { RowcastError } from '../../errors/rowcast-error.js';
import { shown } from '../limits.js';

/** Bytes that are no text. `before` is what precedes them in their chunk. */
export class Undecodable extends Error {
  constructor(
    readonly before: string,
    message: string,
  ) {
    super(message);
  }
}

/** Called with each chunk, and last without one. */
export type Decoder = (chunk?: Buffer) => string;

const EMPTY = Buffer.alloc(0);
const ADVICE = 'pass --encoding with its name, such as windows-1250, windows-1251, shift_jis or macintosh';

const marks = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['efbbbf', 'utf-8'],
] as const;

/** What other code pages look like in Windows-1252: a run of accents, or a sign or a capital inside a word. */
const NOT_WESTERN =
  /[À-ÿ]{4}|[\u0080-\u009f\ufffd]|\p{L}[‚„†‡ˆ‰‹›¡¢¤¥¦¨¬¯±³¸¹¼½¾¿÷]\p{Ll}|[¹³£][a-z]{2}|[a-z][ŠŒŽŸƒ¹]|[^\0-\u00a0]{5}/u;

function wideEncodingOf(head: Buffer): string | undefined {
  const narrowUnits = (offset: number): number =>
    head.filter((byte, index) => index % 2 === offset && byte !== 0 && head[index ^ 1] === 0).length;
  // Even a text in Chinese has separators and line ends, whose other byte is zero.
  const [little, big] = [narrowUnits(0), narrowUnits(1)];
  if (Math.max(little, big) < Math.max(2, head.length / 20) || Math.min(little, big) * 2 > Math.max(little, big)) {
    return undefined;
  }
  return little > big ? 'utf-16le' : 'utf-16be';
}

function refuseAt(text: string, index: number, message: string): void {
  if (index >= 0) throw new Undecodable(text.slice(0, index), message);
}

function namedDecoder(encoding: string): Decoder {
  const isUtf16 = /^utf-16[lb]e$/.test(encoding);
  const decoder = iconv.getDecoder(encoding);
  let size = 0;
  return (chunk) => {
    size += chunk?.length ?? 0;
    const text = (chunk ? decoder.write(chunk) : decoder.end()) ?? '';
    // In UTF-16 the replacement character can only be one that the file really has.
    if (!isUtf16) refuseAt(text, text.indexOf('\uFFFD'), `this is not ${encoding} text`);
    else if (!chunk && size % 2 === 1) throw new Undecodable(text, 'the file ends in the middle of a character');
    return text;
  };
}

/** Holds back the last character of a chunk, whose bytes may go on in the next. */
function inWholeCharacters(decode: (bytes: Buffer) => string): Decoder {
  let held: Buffer = EMPTY;
  return (chunk) => {
    const bytes = held.length === 0 && chunk ? chunk : Buffer.concat([held, chunk ?? EMPTY]);
    const tail = chunk ? bytes.subarray(-3) : EMPTY;
    const lead = tail.findLastIndex((byte) => byte >= 0xc0);
    held = lead < 0 ? EMPTY : tail.subarray(lead);
    return decode(bytes.subarray(0, bytes.length - held.length));
  };
}

function decodeUtf8(bytes: Buffer): string {
  const text = bytes.toString();
  if (!isUtf8(bytes))
    refuseAt(text, text.indexOf('\uFFFD'), 'a character here is damaged; if the file is not UTF-8, pass --encoding');
  return text;
}

function decodeWestern(bytes: Buffer): string {
  const text = iconv.decode(bytes, 'windows-1252');
  refuseAt(text, text.search(NOT_WESTERN), `the encoding is neither Unicode nor clearly Windows-1252; ${ADVICE}`);
  return text;
}

/** Whether a good share of what is not ASCII reads as UTF-8, which hardly happens by chance. */
function isMostlyUtf8(bytes: Buffer): boolean {
  const characters = bytes.toString().replace(/[\0-\x7f]+/g, '');
  return isUtf8(bytes) || characters.replaceAll('\uFFFD', '').length * 3 > characters.length;
}

/** The two agree on ASCII, so the choice can wait for the first chunk with anything else. */
function utf8OrWestern(note: (message: string) => void): Decoder {
  let decode: ((bytes: Buffer) => string) | undefined;
  return inWholeCharacters((bytes) => {
    if (decode) return decode(bytes);
    if (isAscii(bytes)) return bytes.toString('latin1');
    decode = isMostlyUtf8(bytes) ? decodeUtf8 : decodeWestern;
    const text = decode(bytes);
    if (decode === decodeWestern) {
      const word = /[a-z]{0,20}[^\0-\x7f]\p{L}{0,20}/iu.exec(text)?.[0] ?? '';
      note(`read as Windows-1252; if ${shown(word)} is misspelt, pass --encoding`);
    }
    return text;
  });
}

/** By the byte-order mark, or else as the user says, or else by the look of the bytes. */
export function decoderFor(head: Buffer, given: string | undefined, note: (message: string) => void): Decoder {
  const unknown = new RowcastError('bad-request', `${shown(given ?? '')} is not a known encoding; ${ADVICE}`);
  if (given !== undefined && !iconv.encodingExists(given)) throw unknown;
  const start = head.toString('hex', 0, 4);
  const encoding = marks.find(([mark]) => start.startsWith(mark))?.[1] ?? given ?? wideEncodingOf(head);
  if (encoding === undefined) return utf8OrWestern(note);
  return /^utf-?8$/i.test(encoding) ? inWholeCharacters(decodeUtf8) : namedDecoder(encoding);
}
