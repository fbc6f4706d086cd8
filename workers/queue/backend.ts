import type { Job, JobsOptions, WorkerOptions } from 'bullmq';

/** What our callers use of BullMQ's classes, which is the same on both backends. */
export interface JobQueue<Data> {
  add(name: string, data: Data, options?: JobsOptions): Promise<unknown>;
  addBulk(jobs: { name: string; data: Data }[]): Promise<unknown>;
}

export interface JobWorker {
  /** Takes no more jobs, and waits for the running ones. */
  close(): Promise<void>;
}

export interface Opened {
  waitUntilReady(): Promise<unknown>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  close(): Promise<void>;
}

export type Processor<Data> = (job: Pick<Job<Data>, 'id' | 'data'>) => Promise<void>;

export type WorkSettings = Omit<WorkerOptions, 'connection' | 'prefix'>;

/** Makes queues and workers that share connections. */
export interface Backend {
  queue(name: string): JobQueue<unknown> & Opened;
  worker<Data>(name: string, processor: Processor<Data>, settings: WorkSettings): JobWorker & Opened;
  close(): Promise<void>;
}

export const CONNECT_TIMEOUT_MS = 5000;
/** A connection that owes an answer for this long is taken for dead. A failover does not always close it. */
export const SILENCE_TIMEOUT_MS = 15_000;

/** BullMQ's record of what jobs did, which nothing of ours reads. */
export const shortHistory = { streams: { events: { maxLen: 100 } } };
