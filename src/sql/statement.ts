import type { JsonValue } from '../json/value.js';
import type { Value } from '../model/predicate.js';
import { once } from '../model/once.js';
import type { Authorized } from '../plan/authorize.js';
import { JOIN_KEY } from '../plan/graphql/joined-read.js';
import type { Output } from '../plan/plan.js';
import { prepare, type Prepared } from '../postgres/connection.js';
import { ident, join, placeholder, sql, type Sql } from '../postgres/sql.js';
import { Expressions } from './expressions.js';
import { Outputs } from './output.js';
import { bindValue, Parameters, type Bindings } from './parameters.js';

/** SQL text, and the values that fill its placeholders in order. */
export interface Statement extends Prepared {
  readonly values: readonly Value[];
}

export function compile(build: (outputs: Outputs) => Sql, parameters = new Parameters()): Statement {
  const built = build(new Outputs(new Expressions((value) => parameters.bind(value))));
  return { ...prepare(built), values: parameters.values };
}

/** Gives one row, with the output's text as `json`. */
export const compileRead = once((output: Authorized<Output>) =>
  compile((outputs) => sql`SELECT ${outputs.render(output)} AS "json"`),
);

/**
 * Runs `columns` once for each of many sets of values, giving a row for each with its place, from 1, as `position`.
 * Bind it with `multiplexedValues`. Plans that differ only in their values get the same text.
 * A value for which `varies` is false is one plain parameter, which all sets share.
 */
export function compileMultiplexed(
  columns: (outputs: Outputs) => Sql,
  varies: (value: Value) => boolean = () => true,
): Statement {
  const parameters = new Parameters((position, value) =>
    varies(value) ? sql`"_set".${ident(`v${position}`)}` : placeholder(position + 1),
  );
  return compile((outputs) => {
    const selected = columns(outputs);
    const positions = parameters.values.flatMap((value, index) => (varies(value) ? [index + 1] : []));
    const arrays = positions.map((position) => sql`unnest(${placeholder(position + 1)}::text[])`);
    const names = positions.map((position) => ident(`v${position}`));
    // A count that the planner could see would make it plan every small batch anew, instead of keeping one plan.
    const counter = sql`unnest(ARRAY(SELECT generate_series(1, (SELECT ${placeholder(1)}::int))))`;
    const sets = join([counter, ...arrays]);
    return sql`SELECT "_set"."position", ${selected} FROM ROWS FROM (${sets}) AS "_set"(${join([ident('position'), ...names])})`;
  }, parameters);
}

/** Each set is the result of `bindValues` for the statement's values. */
export function multiplexedValues({ values }: Statement, sets: readonly (readonly (string | null)[])[]): unknown[] {
  return [sets.length, ...values.map((_, index) => sets.map((set) => set[index]))];
}

/** Gives `position` and `json` for each set of values. */
export const compileMultiplexedRead = once((output: Authorized<Output>) =>
  compileMultiplexed((outputs) => sql`${outputs.render(output)} AS "json"`),
);

const isOfKey = (value: Value): boolean => value.kind === 'variable' && value.path[0] === JOIN_KEY;

/** Gives `position` and `json` for each key of a join. Bind it with `keyedValues`. */
export const compileKeyedRead = once((output: Authorized<Output>) =>
  compileMultiplexed((outputs) => sql`${outputs.render(output)} AS "json"`, isOfKey),
);

export function keyedValues({ values }: Statement, keys: readonly JsonValue[], bindings: Bindings): unknown[] {
  const forEachKey = (value: Value) =>
    keys.map((key) => bindValue(value, { ...bindings, variables: { [JOIN_KEY]: key } }));
  return [keys.length, ...values.map((value) => (isOfKey(value) ? forEachKey(value) : bindValue(value, bindings)))];
}
