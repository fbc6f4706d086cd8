import { randomUUID } from 'node:crypto';
import { appendFileSync, closeSync, openSync, readSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, RowcastError } from '../../errors/rowcast-error.js';

export interface Extent {
  readonly start: number;
  readonly length: number;
}

function onDisk<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    const message = `cannot keep the rows in ${tmpdir()} (${messageOf(cause)}); set TMPDIR to a folder with room`;
    throw new RowcastError('unexpected', message, { cause });
  }
}

/** Holds rows on disk until the last one has settled their types. Its file has no name, so a crash leaves nothing. */
export class Spool {
  readonly #file: number;
  #size = 0;

  constructor() {
    const path = join(tmpdir(), `rowcast-import-${randomUUID()}`);
    this.#file = onDisk(() => openSync(path, 'ax+', 0o600));
    unlinkSync(path);
  }

  append(bytes: Uint8Array): Extent {
    onDisk(() => appendFileSync(this.#file, bytes));
    const start = this.#size;
    this.#size += bytes.length;
    return { start, length: bytes.length };
  }

  read({ start, length }: Extent): Buffer {
    const bytes = Buffer.allocUnsafeSlow(length);
    readSync(this.#file, bytes, 0, length, start);
    return bytes;
  }

  close(): void {
    closeSync(this.#file);
  }
}
