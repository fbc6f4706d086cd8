import { destination, type DestinationStream } from 'pino';

const GATHER_MS = 50;
const GATHER_LENGTH = 64 * 1024;
const MAX_UNWRITTEN_BYTES = 32 * 2 ** 20;

/**
 * Standard output, written off the main thread so that a slow reader stalls no request. A line after a pause goes out
 * at once; those that follow it closely share a write. What is left is written when the process exits.
 */
function open(): DestinationStream {
  const output = destination({ sync: false, maxLength: MAX_UNWRITTEN_BYTES });
  let gathered = '';
  let timer: NodeJS.Timeout | undefined;

  function flush(): void {
    if (gathered !== '') output.write(gathered);
    gathered = '';
  }

  function endPause(): void {
    timer = gathered === '' ? undefined : timer?.refresh();
    flush();
  }

  // Before pino's own listener, which writes out what its stream holds.
  process.prependListener('exit', () => {
    flush();
  });
  return {
    write(line) {
      gathered += line;
      if (!timer || gathered.length >= GATHER_LENGTH) flush();
      timer ??= setTimeout(endPause, GATHER_MS).unref();
    },
  };
}

let shared: DestinationStream | undefined;

export const standardOutput = (): DestinationStream => (shared ??= open());
