import { z } from 'zod';
import { adminCall, type AdminCall } from '../../src/admin/extension.js';
import { at, RowcastError } from '../../src/errors/rowcast-error.js';
import { noSuchTrigger, triggerAddress, type TriggerAddress } from '../../src/metadata/commands/event-triggers.js';
import {
  anyJson,
  jsonObject,
  nonEmptyText,
  optional,
  sourceName,
  withDefault,
} from '../../src/metadata/document/common.js';
import { cleanupKeys } from '../../src/metadata/document/event-trigger.js';
import { findSource } from '../../src/metadata/edit.js';
import type { CurrentModel } from '../../src/model/current-model.js';
import { parseRowCondition } from '../../src/model/event-trigger.js';
import type { Model } from '../../src/model/model.js';
import type { Databases } from '../../src/postgres/databases.js';
import { backfill, logManualEvent } from '../../triggers/capture/on-request.js';
import { deleteOldEvents } from '../../triggers/log/cleanup.js';
import {
  attemptsOfEvent,
  attemptsOfTrigger,
  findEvent,
  listEvents,
  triggerStatuses,
} from '../../triggers/log/history.js';
import { redeliverEvent, replayEvents } from '../../triggers/log/resend.js';
import { KEPT_MINUTES, readStatistics } from '../../triggers/log/statistics.js';
import { moment, offset, rowCount, success, withDatabaseErrors } from '../delivery/call-parts.js';

export interface EventCallOptions {
  readonly models: CurrentModel;
  readonly databases: Databases;
  readonly stringifyNumbers: boolean;
  /** Says that a source has new work. */
  readonly wake: (source: string) => void;
}

const MAX_STEPS = 1440;

const limit = withDefault(rowCount, 100);
const eventAddress = z.object({ event_id: nonEmptyText, source: sourceName });

const argsOf = {
  invoke: triggerAddress.extend({ payload: anyJson }),
  // These two are strict, since a misspelt filter would send everything.
  replay: z.strictObject({
    ...triggerAddress.shape,
    status: withDefault(z.enum(['failed', 'delivered', 'processed']), 'failed'),
    from: optional(moment),
    to: optional(moment),
  }),
  backfill: z.strictObject({
    ...triggerAddress.shape,
    operation: withDefault(z.enum(['INSERT', 'MANUAL']), 'INSERT'),
    where: optional(jsonObject),
  }),
  events: triggerAddress.extend({
    status: optional(z.enum(['pending', 'processed', 'delivered', 'failed'])),
    limit,
    offset,
  }),
  attempts: triggerAddress.extend({ since: optional(moment), limit, offset }),
  event: eventAddress.extend({ invocation_log_limit: limit, invocation_log_offset: offset }),
  status: z.object({ source: optional(nonEmptyText) }),
  statistics: z
    .object({
      source: sourceName,
      name: optional(nonEmptyText),
      step_minutes: withDefault(z.int().min(1), 1),
      steps: withDefault(z.int().min(1).max(MAX_STEPS), 60),
    })
    .refine((args) => args.steps * args.step_minutes <= KEPT_MINUTES, `only the last ${KEPT_MINUTES} minutes are kept`),
  cleanup: z.object({ event_trigger_name: nonEmptyText, source: sourceName, ...cleanupKeys }),
};

const noSuchEvent = (id: string): RowcastError => new RowcastError('not-exists', `event "${id}" not found`);

const inconsistent = (what: string): RowcastError =>
  new RowcastError('invalid-configuration', `${what} is inconsistent; see get_inconsistent_metadata`);

/** The calls of the metadata API that work on a source's event log. */
export function eventCalls({ models, databases, stringifyNumbers, wake }: EventCallOptions): Record<string, AdminCall> {
  const openSource = (model: Model, name: string) => {
    const source = model.sources.get(findSource(model.document, name).name);
    if (!source) throw inconsistent(`source "${name}"`);
    return { database: databases.of(source.connection), source };
  };
  const openLog = (model: Model, { name, source }: TriggerAddress) => {
    const opened = openSource(model, source);
    if (!opened.source.declaredEventTriggers.has(name)) throw noSuchTrigger(name);
    return opened;
  };
  const openTrigger = (model: Model, address: TriggerAddress) => {
    const { database, source } = openLog(model, address);
    const trigger = source.eventTriggers.find(({ name }) => name === address.name);
    if (!trigger) throw inconsistent(`event trigger "${address.name}"`);
    return { database, trigger };
  };
  // A source without triggers may have no log to look in.
  const openLogOf = (model: Model, { event_id: id, source }: z.output<typeof eventAddress>) => {
    const opened = openSource(model, source);
    if (opened.source.declaredEventTriggers.size === 0) throw noSuchEvent(id);
    return opened;
  };

  return withDatabaseErrors({
    invoke_event_trigger: adminCall(argsOf.invoke, async (args, { model, identity }) => {
      const { database, trigger } = openTrigger(model, args);
      if (!trigger.allowsManual)
        throw new RowcastError('not-supported', 'manual mode is not enabled for event trigger');
      const id = await logManualEvent(database, trigger, args.payload, identity.session);
      wake(args.source);
      return { event_id: id };
    }),

    redeliver_event: adminCall(eventAddress, async (args, { model }) => {
      const { database, source } = openLogOf(model, args);
      const isFound = await redeliverEvent(database, args.event_id, [...source.declaredEventTriggers]);
      if (!isFound) throw noSuchEvent(args.event_id);
      wake(args.source);
      return success;
    }),

    replay_events: adminCall(argsOf.replay, async (args, { model }) => {
      const count = await replayEvents(openLog(model, args).database, { ...args, trigger: args.name });
      wake(args.source);
      return { ...success, count };
    }),

    backfill_event_trigger: adminCall(argsOf.backfill, async (args, { model, identity: { session } }) => {
      const { database, trigger } = openTrigger(model, args);
      // Capture begins when the request commits, so rows that are written until then would have no event.
      if (!models.get().sources.get(args.source)?.declaredEventTriggers.has(args.name)) {
        throw new RowcastError('not-supported', 'a backfill cannot be part of the request that creates its trigger');
      }
      const { operation, where: rule } = args;
      const where = rule && at(['where'], () => parseRowCondition(rule, trigger.table));
      const count = await backfill(database, trigger, { operation, where, session, stringifyNumbers });
      wake(args.source);
      return { ...success, count };
    }),

    get_event_logs: adminCall(argsOf.events, (args, { model }) =>
      listEvents(openLog(model, args).database, args.name, args.status ?? 'all', args),
    ),

    get_event_invocation_logs: adminCall(argsOf.attempts, (args, { model }) =>
      attemptsOfTrigger(openLog(model, args).database, args.name, args, args.since),
    ),

    get_event_by_id: adminCall(argsOf.event, async (args, { model }) => {
      const { database } = openLogOf(model, args);
      const event = await findEvent(database, args.event_id);
      if (!event) throw noSuchEvent(args.event_id);
      const page = { limit: args.invocation_log_limit, offset: args.invocation_log_offset };
      return { event, invocations: await attemptsOfEvent(database, args.event_id, page) };
    }),

    get_event_trigger_status: adminCall(argsOf.status, async (args, { model }) => {
      const sources = args.source === undefined ? [...model.sources.values()] : [openSource(model, args.source).source];
      const withTriggers = sources.filter(({ declaredEventTriggers }) => declaredEventTriggers.size > 0);
      const statuses = withTriggers.map(async ({ name: source, connection, declaredEventTriggers, eventTriggers }) => {
        const rows = await triggerStatuses(databases.of(connection), [...declaredEventTriggers].sort());
        return rows.map((row) => {
          const trigger = eventTriggers.find(({ name }) => name === row.name);
          return { source, ...row, consistent: trigger !== undefined, paused: trigger?.paused };
        });
      });
      return (await Promise.all(statuses)).flat();
    }),

    get_event_statistics: adminCall(argsOf.statistics, async ({ source: sourceName, name, ...range }, { model }) => {
      const { database, source } =
        name === undefined ? openSource(model, sourceName) : openLog(model, { source: sourceName, name });
      const triggers = name === undefined ? [...source.declaredEventTriggers] : [name];
      // A source without triggers may have no log to look in.
      return triggers.length === 0 ? [] : readStatistics(database, triggers, range.step_minutes, range.steps);
    }),

    cleanup_event_trigger_logs: adminCall(argsOf.cleanup, async (args, { model }) => {
      const { database } = openLog(model, { name: args.event_trigger_name, source: args.source });
      const { events, invocations } = await deleteOldEvents(database, args.event_trigger_name, args);
      return { deleted_event_logs: events, deleted_invocation_logs: invocations };
    }),
  });
}
