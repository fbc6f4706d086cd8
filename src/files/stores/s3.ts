import type { Readable } from 'node:stream';
import { Bucket, S3Failure, xmlText, type BucketOptions } from './s3-bucket.js';
import type { ByteRange, Incoming, Store } from './store.js';

const MIN_PART_BYTES = 5 * 2 ** 20;
const MAX_PARTS = 10_000;
const BINARY = { 'content-type': 'application/octet-stream' };

type Part = Readonly<{ bytes: Buffer; isLast: boolean }>;

/** Parts share one buffer, so each is valid only until the next is asked for. */
async function* partsOf({ chunks, maxBytes }: Incoming): AsyncGenerator<Part, void> {
  const partBytes = Math.max(MIN_PART_BYTES, Math.ceil(maxBytes / MAX_PARTS));
  const buffer = Buffer.allocUnsafe(Math.min(partBytes, maxBytes + 1));
  let filled = 0;
  for await (const chunk of chunks) {
    for (let taken = 0; taken < chunk.length;) {
      if (filled === buffer.length) {
        yield { bytes: buffer, isLast: false };
        filled = 0;
      }
      const copied = chunk.copy(buffer, filled, taken);
      filled += copied;
      taken += copied;
    }
  }
  yield { bytes: buffer.subarray(0, filled), isLast: true };
}

function ifGone(error: unknown): undefined {
  if (error instanceof S3Failure && ['NoSuchKey', 'NoSuchUpload'].includes(error.code)) return undefined;
  throw error;
}

/** Each part is gathered before it is sent: it can then be signed and sent again, and a slow client holds up no call. */
export class S3Store implements Store {
  readonly #bucket: Bucket;

  constructor(options: BucketOptions) {
    this.#bucket = new Bucket(options);
  }

  async write(key: string, incoming: Incoming): Promise<void> {
    const parts: string[] = [];
    let uploadId: string | undefined;
    for await (const { bytes, isLast } of partsOf(incoming)) {
      if (isLast && uploadId === undefined) {
        await this.#bucket.send({ method: 'PUT', key, headers: BINARY, body: bytes });
        return;
      }
      uploadId ??= await this.#begin(key, incoming);
      parts.push(await this.#sendPart(key, uploadId, parts.length + 1, bytes));
      if (isLast) await this.#complete(key, uploadId, parts);
    }
  }

  async #begin(key: string, { noteToken }: Incoming): Promise<string> {
    const { xml } = await this.#bucket.send({ method: 'POST', key, query: { uploads: '' }, headers: BINARY });
    const uploadId = xmlText(xml, 'UploadId');
    if (!uploadId) throw new Error('S3 gave the upload no id');
    await noteToken(uploadId);
    return uploadId;
  }

  /** Gives the element that stands for the part when the upload is completed. */
  async #sendPart(key: string, uploadId: string, number: number, body: Buffer): Promise<string> {
    const query = { partNumber: String(number), uploadId };
    const { etag } = (await this.#bucket.send({ method: 'PUT', key, query, headers: BINARY, body })).headers;
    if (typeof etag !== 'string' || /[<&]/.test(etag)) throw new Error('S3 gave a part no usable ETag');
    return `<Part><PartNumber>${number}</PartNumber><ETag>${etag}</ETag></Part>`;
  }

  async #complete(key: string, uploadId: string, parts: readonly string[]): Promise<void> {
    const body = `<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`;
    const headers = { 'content-type': 'application/xml' };
    await this.#bucket.send({ method: 'POST', key, query: { uploadId }, headers, body });
  }

  async read(key: string, range?: ByteRange): Promise<Readable | undefined> {
    const headers = range && { range: `bytes=${range.start}-${range.end}` };
    const response = await this.#bucket.open({ method: 'GET', key, headers }).catch(ifGone);
    if (!response || !range || response.statusCode === 206) return response?.body;
    await response.body.dump();
    throw new Error('S3 ignored the range that was asked for');
  }

  async remove(key: string, uploadId?: string): Promise<void> {
    if (uploadId !== undefined) await this.#bucket.send({ method: 'DELETE', key, query: { uploadId } }).catch(ifGone);
    await this.#bucket.send({ method: 'DELETE', key }).catch(ifGone);
  }

  close(): Promise<void> {
    return this.#bucket.close();
  }
}
