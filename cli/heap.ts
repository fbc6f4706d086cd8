import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 160 * 2 ** 20;
const GROWTH_PERCENT = { small: 150, large: 25 };
const CHECK_EVERY_MS = 1000;

/**
 * V8 lets the heap grow to four times what is live before it collects, which is hundreds of megabytes of garbage once a
 * large schema has been introspected. A small heap keeps most of that room, or a busy worker collects twice a second.
 */
export function restrainHeap(): void {
  let percent: number | undefined;
  setInterval(() => {
    const wanted = GROWTH_PERCENT[getHeapStatistics().used_heap_size < LARGE_HEAP_BYTES ? 'small' : 'large'];
    if (wanted !== percent) setFlagsFromString(`--heap-growing-percent=${(percent = wanted)}`);
  }, CHECK_EVERY_MS).unref();
}
