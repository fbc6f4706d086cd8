import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import type { Logger } from 'pino';
import { CONNECT_TIMEOUT_MS, shortHistory, SILENCE_TIMEOUT_MS, type Backend } from './backend.js';

const RECONNECT_MS = 500;

async function warnOfEviction(redis: Redis, log: Logger): Promise<void> {
  const policy = /^maxmemory_policy:(\S+)/m.exec(await redis.info('memory'))?.[1];
  if (policy === undefined || policy === 'noeviction') return;
  log.warn({ policy }, 'Redis may evict queued jobs, which delays their events; set maxmemory-policy to noeviction');
}

export async function openRedisBackend(url: string, prefix: string, log: Logger): Promise<Backend> {
  const common = {
    connectTimeout: CONNECT_TIMEOUT_MS,
    socketTimeout: SILENCE_TIMEOUT_MS,
    retryStrategy: () => RECONNECT_MS,
    lazyConnect: true,
  };
  // Adding a job fails fast while Redis is away, and its events stay in the log. Workers wait for Redis to return.
  const producer = new Redis(url, { ...common, enableOfflineQueue: false, commandTimeout: CONNECT_TIMEOUT_MS });
  const consumer = new Redis(url, { ...common, maxRetriesPerRequest: null });
  let lastError: unknown;
  for (const redis of [producer, consumer]) redis.on('error', (error) => (lastError = error));
  const close = (): Promise<void> => {
    for (const redis of [producer, consumer]) redis.disconnect();
    return Promise.resolve();
  };

  try {
    await producer.connect();
    await warnOfEviction(producer, log);
  } catch (error) {
    await close();
    throw lastError ?? error;
  }
  return {
    queue: (name) => new Queue(name, { ...shortHistory, prefix, connection: producer }),
    worker: (name, processor, settings) => new Worker(name, processor, { ...settings, prefix, connection: consumer }),
    close,
  };
}
