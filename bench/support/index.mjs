export { median, percent, percentile, printTable } from './figures.mjs';
export { httpLoad } from './load.mjs';
export { benchmark, startPostgres, startRedis, startServer, stopLater } from './services.mjs';
