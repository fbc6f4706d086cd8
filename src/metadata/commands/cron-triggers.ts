import { z } from 'zod';
import { RowcastError } from '../../errors/rowcast-error.js';
import { documentCommand, type DocumentCommand } from '../command.js';
import { flag, nonEmptyText } from '../document/common.js';
import { cronTriggerSchema, type CronTriggerEntry } from '../document/cron-trigger.js';
import type { MetadataDocument } from '../document/document.js';
import { replaced, without } from '../edit.js';

export function findCronTrigger(document: MetadataDocument, name: string): CronTriggerEntry {
  const entry = document.cron_triggers.find((trigger) => trigger.name === name);
  if (!entry) throw new RowcastError('not-exists', `cron trigger with name: ${name} does not exist`);
  return entry;
}

export const cronTriggerCommands: Readonly<Record<string, DocumentCommand>> = {
  create_cron_trigger: documentCommand(cronTriggerSchema.extend({ replace: flag }), (document, args) => {
    const { replace, ...entry } = args;
    const triggers = document.cron_triggers;
    const existing = triggers.find(({ name }) => name === entry.name);
    if (existing && !replace) {
      throw new RowcastError('already-exists', `cron trigger with name: ${entry.name} already exists`);
    }
    return { ...document, cron_triggers: existing ? replaced(triggers, existing, entry) : [...triggers, entry] };
  }),

  delete_cron_trigger: documentCommand(z.object({ name: nonEmptyText }), (document, { name }) => ({
    ...document,
    cron_triggers: without(document.cron_triggers, findCronTrigger(document, name)),
  })),
};
