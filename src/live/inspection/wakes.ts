import type { JsonObject } from '../../json/value.js';
import type { TableKey, Value } from '../../model/predicate.js';
import type { Pin } from '../../execute/dependencies/pins.js';
import type { Poller } from '../poller.js';

/** What makes a query's cohorts due, from the most exact to the least. */
type WakeCause = 'row_changes' | 'table_changes' | 'commits' | 'interval';

/** Where a statement's value comes from, as the subscription or its rule would write it. */
export function originOf(value: Value | undefined): string {
  if (value?.kind === 'variable') return `$${value.path.join('.')}`;
  if (value?.kind === 'session') return value.name;
  if (value?.kind === 'list') return `[${value.items.map(originOf).join(', ')}]`;
  return value?.kind === 'wholeSession' ? 'session' : 'constant';
}

/** The alternative sets of pins of which a changed row must meet one. None if any row matters. */
function pinsOn(table: TableKey, { topic }: Poller): (readonly Pin[])[] {
  const alternatives = topic.dependencies.reads.flatMap((read) => (read.table === table ? read.pins : []));
  if (alternatives.some((pins) => pins.length === 0)) return [];
  return [...new Map(alternatives.map((pins) => [JSON.stringify(pins), pins])).values()];
}

function tablesOf(poller: Poller) {
  const { topic, source } = poller;
  const describe = ({ column, position, isList }: Pin) => ({
    column,
    operator: isList ? '_in' : '_eq',
    value: originOf(topic.statement.values[position]),
  });
  return Array.from(topic.dependencies.tables, ([key, { schema, name }]) => {
    const hinted = source.watcher?.covers(key) ?? false;
    return { schema, name, hinted, keys: hinted ? pinsOn(key, poller).map((pins) => pins.map(describe)) : [] };
  });
}

function pollingReasons({ topic, source }: Poller): JsonObject[] {
  const reasons: JsonObject[] = topic.dependencies.opaqueReads.map(({ kind, name }) => ({ kind, name }));
  if (topic.hasJoins) reasons.push({ kind: 'remote_relationship' });
  if (topic.isTimed && reasons.length === 0) reasons.push({ kind: 'clock' });
  return source.settings.liveMode === 'poll' ? [{ kind: 'poll_mode' }, ...reasons] : reasons;
}

/** What wakes a query, and why nothing more exact does. */
export function wakesOf(poller: Poller): JsonObject {
  const tables = tablesOf(poller);
  const reasons = pollingReasons(poller);
  const answer = (by: WakeCause): JsonObject => ({ by, reasons, tables, period_seconds: poller.periodMs / 1000 });
  if (reasons.length > 0) return answer('interval');
  if (poller.source.settings.liveMode === 'commits') reasons.push({ kind: 'commits_mode' });
  else {
    for (const { schema, name, hinted } of tables) {
      if (!hinted) reasons.push({ kind: 'no_hint_triggers', name: `${schema}.${name}` });
    }
  }
  if (reasons.length > 0) return answer('commits');
  return answer(tables.every(({ keys }) => keys.length > 0) ? 'row_changes' : 'table_changes');
}
