import { RowcastError } from '../../errors/rowcast-error.js';

export const depthLimitExceeded = (limit: number): RowcastError =>
  new RowcastError('depth-limit-exceeded', `the operation exceeds the depth limit of ${limit}`);

export const nodeLimitExceeded = (limit: number): RowcastError =>
  new RowcastError('node-limit-exceeded', `the operation exceeds the node limit of ${limit}`);

export const timeLimitExceeded = (seconds: number): RowcastError =>
  new RowcastError('time-limit-exceeded', `the operation exceeded the time limit of ${seconds} s`);

export const batchLimitExceeded = (limit: number): RowcastError =>
  new RowcastError('batch-limit-exceeded', `the request exceeds the batch limit of ${limit}`);

export const rateLimitExceeded = (perMinute: number): RowcastError =>
  new RowcastError('rate-limit-exceeded', `rate limit of ${perMinute} per minute exceeded`, { status: 429 });
