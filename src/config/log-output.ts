import { writeSync } from 'node:fs';
import type { DestinationStream } from 'pino';

const GATHER_MS = 50;
const GATHER_LENGTH = 32 * 1024;
const MAX_UNWRITTEN_BYTES = 32 * 2 ** 20;
const EXIT_PATIENCE_MS = 2000;

/**
 * Writes a line that follows a pause at once, and those that follow it closely together. Unlike pino's own streams, it
 * neither stalls requests while its reader is behind nor has a write in flight when the process exits.
 */
class Output implements DestinationStream {
  /** Lines that were given up because the reader was too far behind. */
  dropped = 0;
  readonly #unwritten: Buffer[] = [];
  #unwrittenBytes = 0;
  #gathered = '';
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly descriptor: number) {
    process.on('exit', () => this.#finish());
  }

  write(line: string): void {
    if (this.#unwrittenBytes > MAX_UNWRITTEN_BYTES) this.dropped++;
    else this.#gathered += line;
    if (!this.#timer || this.#gathered.length >= GATHER_LENGTH) this.#flush();
    this.#timer ??= setTimeout(() => this.#endPause(), GATHER_MS).unref();
  }

  #endPause(): void {
    const isIdle = this.#gathered === '' && this.#unwrittenBytes === 0;
    this.#timer = isIdle ? undefined : this.#timer?.refresh();
    this.#flush();
  }

  /** Returns whether everything is written. */
  #flush(): boolean {
    if (this.#gathered !== '') {
      const bytes = Buffer.from(this.#gathered);
      this.#unwritten.push(bytes);
      this.#unwrittenBytes += bytes.length;
      this.#gathered = '';
    }
    for (let bytes = this.#unwritten.shift(); bytes; bytes = this.#unwritten.shift()) {
      const count = this.#writeSome(bytes);
      this.#unwrittenBytes -= count;
      if (count === bytes.length) continue;
      this.#unwritten.unshift(bytes.subarray(count));
      return false;
    }
    return true;
  }

  #writeSome(bytes: Buffer): number {
    try {
      return writeSync(this.descriptor, bytes);
    } catch (error) {
      // A closed pipe or a full disk loses the lines, and is no reason to stop serving.
      return (error as NodeJS.ErrnoException).code === 'EAGAIN' ? 0 : bytes.length;
    }
  }

  #finish(): void {
    const deadline = performance.now() + EXIT_PATIENCE_MS;
    const pause = new Int32Array(new SharedArrayBuffer(4));
    while (!this.#flush() && performance.now() < deadline) Atomics.wait(pause, 0, 0, 1);
  }
}

let shared: Output | undefined;

// Opening `process.stdout` is what makes a pipe refuse a write rather than block it.
export const standardOutput = (): DestinationStream => (shared ??= new Output(process.stdout.fd));

export const droppedLogLines = (): number => shared?.dropped ?? 0;
