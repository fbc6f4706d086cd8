import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { unreadableFile } from '../../config/text-file.js';

const HEAD_BYTES = 4096;

/** Takes items until `isEnough` says so. Gives them, and the whole sequence again. */
export async function peek<Item>(items: AsyncGenerator<Item>, isEnough: (head: readonly Item[]) => boolean) {
  const head: Item[] = [];
  while (!isEnough(head)) {
    const next = await items.next();
    if (next.done) break;
    head.push(next.value);
  }
  async function* again(): AsyncGenerator<Item> {
    yield* head;
    yield* items;
  }
  return { head, all: again() };
}

export const lengthOf = (pieces: readonly { readonly length: number }[]): number =>
  pieces.reduce((sum, { length }) => sum + length, 0);

async function withHead(chunks: AsyncGenerator<Buffer>) {
  const { head, all } = await peek(chunks, (taken) => lengthOf(taken) >= HEAD_BYTES);
  return { head: Buffer.concat(head).subarray(0, HEAD_BYTES), chunks: all };
}

async function* chunksOf(stream: Readable, path: string, onRead?: (bytes: number) => void): AsyncGenerator<Buffer> {
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      onRead?.(chunk.length);
      yield chunk;
    }
  } catch (cause) {
    throw unreadableFile(path, cause);
  }
}

/** Reads a file or pipe once, unpacking it if it is gzipped. `head` repeats the first bytes of `chunks`. */
export async function openBytes(path: string, signal: AbortSignal, onRead?: (bytes: number) => void) {
  const stored = await withHead(chunksOf(createReadStream(path, { signal }), path, onRead));
  if (stored.head[0] !== 0x1f || stored.head[1] !== 0x8b) return stored;
  // A failure also reaches whoever reads the last stream.
  const unpacked = pipeline(Readable.from(stored.chunks), createGunzip(), () => undefined);
  return withHead(chunksOf(unpacked, path));
}
