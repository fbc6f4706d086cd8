import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 96 * 2 ** 20;
const CHECK_EVERY_MS = 1000;

/**
 * V8 lets the heap grow to four times what is live before it collects. That is cheap speed while the heap is small,
 * but hundreds of megabytes of garbage once a large schema has been introspected.
 */
export function restrainLargeHeap(): void {
  const timer = setInterval(() => {
    if (getHeapStatistics().total_heap_size < LARGE_HEAP_BYTES) return;
    setFlagsFromString('--heap-growing-percent=25');
    clearInterval(timer);
  }, CHECK_EVERY_MS).unref();
}
