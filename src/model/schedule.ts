import { Cron } from 'croner';
import { messageOf, RowcastError } from '../errors/rowcast-error.js';

/** A cron expression in a time zone. */
export interface Schedule {
  readonly expression: string;
  readonly timeZone: string;
  /** The first time later than `after`, if there is one. */
  next(after: Date): Date | undefined;
}

function checkTimeZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw new RowcastError('parse-failed', `"${timeZone}" is not an IANA time zone, such as "Europe/Berlin"`);
  }
}

export function parseSchedule(expression: string, timeZone = 'UTC'): Schedule {
  checkTimeZone(timeZone);
  try {
    // Croner would take a text with a colon for a single date.
    if (expression.includes(':')) throw new Error('it is a date');
    const zone = timeZone === 'UTC' ? { utcOffset: 0 } : { timezone: timeZone };
    const cron = new Cron(expression, {
      ...zone,
      mode: '5-or-6-parts',
      sloppyRanges: true,
      fixedTimeRule: 'no-wildcard',
    });
    return { expression, timeZone, next: (after) => cron.nextRun(after) ?? undefined };
  } catch (error) {
    const reason = messageOf(error).replace(/^Cron\w*: /, '');
    throw new RowcastError('parse-failed', `"${expression}" is not a valid cron expression: ${reason}`);
  }
}
