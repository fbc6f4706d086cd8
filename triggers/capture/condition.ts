import type { Capture, EventTrigger } from '../../src/model/event-trigger.js';
import type { Predicate, Value } from '../../src/model/predicate.js';
import { literal, sql, type Sql } from '../../src/postgres/sql.js';
import { all, Expressions } from '../../src/sql/expressions.js';
import { bindValue, fromText } from '../../src/sql/parameters.js';

/** A function's body takes no parameters, and a condition holds only constants. */
function inline(value: Value): Sql {
  const text = bindValue(value, { variables: {}, session: {} });
  return fromText(text === null ? sql`NULL` : literal(text), value.type);
}

export const rowCondition = (predicate: Predicate, alias: Sql): Sql =>
  new Expressions(inline).predicate(predicate, { alias });

/** About the rows `old` and `new`. */
export function conditionOf({ condition }: Capture): Sql | undefined {
  const parts = [
    ...(condition.old ? [rowCondition(condition.old, sql`old`)] : []),
    ...(condition.new ? [rowCondition(condition.new, sql`new`)] : []),
  ];
  return parts.length > 0 ? all(parts) : undefined;
}

/** Where the operators of a condition may live: beside the types of extensions, such as citext. */
export function schemasOfCondition({ table }: EventTrigger, capture: Capture): string[] {
  if (!conditionOf(capture)) return [];
  const schemas = new Set([...table.columns.values()].map(({ type }) => type.schema));
  return [...schemas].filter((schema) => schema !== 'pg_catalog');
}
