import type { EventSettings } from '../../src/config/settings/events.js';
import type { EventTrigger } from '../../src/model/event-trigger.js';
import type { Model } from '../../src/model/model.js';
import { dueInEventLog } from '../../triggers/log/event-log.js';
import type { Backlog } from '../delivery/stream.js';
import { EventStream } from './event-stream.js';

// A trigger that a change of metadata leaves alone keeps its stream, and so its place in the queue.
const streams = new WeakMap<EventTrigger, EventStream>();

function streamOf(trigger: EventTrigger, source: string, settings: EventSettings): EventStream {
  const known = streams.get(trigger);
  const stream = known?.source === source ? known : new EventStream(trigger, source, settings.eventsMaxPayloadBytes);
  streams.set(trigger, stream);
  return stream;
}

export const sourceBacklog = (source: string): string => `source ${source}`;

/** A backlog without streams is not watched, but can still give back a job that another process should have. */
export function eventBacklogs(model: Model, settings: EventSettings): Backlog[] {
  const isDelivered = ({ paused }: EventTrigger): boolean => !paused.delivery && settings.eventsFetchBatchSize > 0;
  return [...model.sources.values()]
    .filter(({ declaredEventTriggers }) => declaredEventTriggers.size > 0)
    .map(({ name, connection, eventTriggers }) => ({
      name: sourceBacklog(name),
      connection,
      table: dueInEventLog,
      pollMs: Math.max(settings.eventsFetchIntervalMs, 1),
      streams: eventTriggers.filter(isDelivered).map((trigger) => streamOf(trigger, name, settings)),
    }));
}
