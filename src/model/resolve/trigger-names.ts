import type { SourceEntry } from '../../metadata/document/source.js';
import { inconsistency, type Inconsistency } from '../inconsistency.js';
import { sharesCatalog, type Source } from '../source.js';
import { tablePartObject } from './objects.js';

/** Sources in one database share its event log, which tells triggers apart by name alone. The first source keeps a name. */
export function withoutTakenTriggers(
  entry: SourceEntry,
  source: Source,
  earlier: readonly Source[],
  found: Inconsistency[],
): Source {
  const neighbours = earlier.filter(({ connection }) => sharesCatalog(connection, source.connection));
  if (neighbours.length === 0) return source;
  const taken = new Set<string>();
  for (const { table, event_triggers } of entry.tables) {
    for (const trigger of event_triggers) {
      const owner = neighbours.find(({ declaredEventTriggers }) => declaredEventTriggers.has(trigger.name));
      if (!owner) continue;
      const { context = '', ...object } = tablePartObject(source.name, table, 'event_triggers', trigger);
      found.push(
        inconsistency(object, `${context}the source "${owner.name}" has one of this name in the same database`),
      );
      taken.add(trigger.name);
    }
  }
  if (taken.size === 0) return source;
  return { ...source, eventTriggers: source.eventTriggers.filter(({ name }) => !taken.has(name)) };
}
