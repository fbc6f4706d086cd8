import type { Capture, EventTrigger } from '../../src/model/event-trigger.js';
import { join, literal, nothing, render, sql, type Sql } from '../../src/postgres/sql.js';
import { conditionOf } from './condition.js';
import { carefulRowJson, eventJson, field, hashOfKey, newEvent, orderKey, rowJson } from './event-json.js';

const [OLD, NEW] = [sql`old`, sql`new`];

// Once a transaction has set one of these, the connection reads it as the empty string.
const setting = (name: string): Sql => sql`nullif(current_setting(${literal(name)}, true), '')`;
const carefulSetting = (name: string): Sql => sql`hdb_catalog.rowcast_setting_json(${literal(name)})`;

const [USER, TRACE] = ['hasura.user', 'hasura.tracecontext'];

const careful = { session: carefulSetting(USER), trace: carefulSetting(TRACE) };

const fast = {
  session: sql`${setting(USER)}::jsonb`,
  // A trace id given as a number becomes a string, since receivers would round it.
  trace: sql`CASE WHEN ${setting(TRACE)} ~ ': *[-0-9]' THEN ${careful.trace} ELSE ${setting(TRACE)}::jsonb END`,
};

const skipIf = (condition: Sql): Sql => sql`
    IF ${condition} THEN RETURN NULL; END IF;`;

/** `*=` compares stored bytes, so it needs no equality operator for the columns' types. */
function skipUnchanged({ operation, listened }: Capture): Sql {
  if (operation !== 'update') return nothing;
  if (listened === '*') return skipIf(sql`old *= new`);
  const values = (row: Sql): Sql => sql`ROW(${join(listened.map((column) => field(row, column)))})::record`;
  return skipIf(sql`${values(OLD)} *= ${values(NEW)}`);
}

function findOrderKey(trigger: EventTrigger, row: Sql): Sql {
  if (!trigger.orderKey) return nothing;
  // Without a key, order is kept by putting all rows in one line. That must not be done where a line is merged.
  const fallback = trigger.debounceMs === undefined ? hashOfKey([literal(trigger.name)]) : sql`NULL`;
  return sql`
  BEGIN
    row_key := ${orderKey(row, trigger, trigger.orderKey)};
  EXCEPTION WHEN OTHERS THEN
    row_key := ${fallback};
  END;`;
}

/**
 * The body of the function that logs one kind of write. What can fail has a handler, which logs the event in a way
 * that cannot. The INSERT stays outside it: a write inside would cost a subtransaction id for every row.
 */
export function captureFunctionBody(trigger: EventTrigger, capture: Capture, stringifyNumbers: boolean): string {
  if (trigger.paused.capture) return 'BEGIN RETURN NULL; END';
  const { operation } = capture;
  const format = { table: trigger.table, columns: capture.payload, stringifyNumbers };
  const data = (toJson: typeof rowJson) => ({
    op: operation.toUpperCase(),
    old: operation === 'insert' ? undefined : toJson(OLD, format),
    new: operation === 'delete' ? undefined : toJson(NEW, format),
  });
  const condition = conditionOf(capture);
  const { into, values } = newEvent(trigger, sql`event`, trigger.orderKey && sql`row_key`);
  return render(sql`
DECLARE
  event jsonb;
  row_key bytea;
BEGIN
  BEGIN${skipUnchanged(capture)}${condition ? skipIf(sql`(${condition}) IS NOT TRUE`) : nothing}
    event := ${eventJson({ ...data(rowJson), ...fast })};
  EXCEPTION WHEN OTHERS THEN${skipUnchanged({ ...capture, listened: '*' })}
    event := ${eventJson({ ...data(carefulRowJson), ...careful })};
  END;${findOrderKey(trigger, operation === 'delete' ? OLD : NEW)}
  INSERT INTO ${into}
  VALUES (${values});
  RETURN NULL;
END`).text;
}
