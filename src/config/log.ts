import { pino, type DestinationStream, type Logger } from 'pino';
import type { ServerSettings } from './settings/server.js';

interface Entry {
  readonly time: string;
  readonly level: string;
  readonly msg?: string;
}

const forPeople: DestinationStream = {
  write(line) {
    const { time, level, msg = '', ...fields } = JSON.parse(line) as Entry;
    const details = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
    process.stdout.write(`${time.slice(11, 19)} ${level.toUpperCase().padEnd(5)} ${msg}${details.join('')}\n`);
  },
};

/** Logs to standard output, unless given another destination. */
export function createLog(
  { logLevel, logFormat }: Pick<ServerSettings, 'logLevel' | 'logFormat'>,
  destination?: DestinationStream,
): Logger {
  const format = logFormat ?? (process.stdout.isTTY ? 'text' : 'json');
  return pino(
    {
      level: logLevel,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    destination ?? (format === 'text' ? forPeople : undefined),
  );
}
