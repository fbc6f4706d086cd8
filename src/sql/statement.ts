import type { Value } from '../model/predicate.js';
import type { Authorized } from '../plan/authorize.js';
import type { Output } from '../plan/plan.js';
import { prepare, type Prepared } from '../postgres/connection.js';
import { ident, join, placeholder, sql, type Sql } from '../postgres/sql.js';
import { Expressions } from './expressions.js';
import { Outputs } from './output.js';
import { Parameters } from './parameters.js';

/** SQL text, and the values that fill its placeholders in order. */
export interface Statement extends Prepared {
  readonly values: readonly Value[];
}

export function compile(build: (outputs: Outputs) => Sql, parameters = new Parameters()): Statement {
  const built = build(new Outputs(new Expressions((value) => parameters.bind(value))));
  return { ...prepare(built), values: parameters.values };
}

/** Remembers a plan's statement for as long as the plan lives. */
export function once<Plan extends object>(compilePlan: (plan: Plan) => Statement): (plan: Plan) => Statement {
  const statements = new WeakMap<Plan, Statement>();
  return (plan) => {
    let statement = statements.get(plan);
    if (!statement) statements.set(plan, (statement = compilePlan(plan)));
    return statement;
  };
}

/** Gives one row, with the output's text as `json`. */
export const compileRead = once((output: Authorized<Output>) =>
  compile((outputs) => sql`SELECT ${outputs.render(output)} AS "json"`),
);

/**
 * Runs `columns` once for each of many sets of values, giving a row for each with its place, from 1, as `position`.
 * Bind it with `multiplexedValues`. Plans that differ only in their values get the same text.
 */
export function compileMultiplexed(columns: (outputs: Outputs) => Sql): Statement {
  const parameters = new Parameters((position) => sql`"_set".${ident(`v${position}`)}`);
  return compile((outputs) => {
    const selected = columns(outputs);
    const arrays = parameters.values.map((_, index) => sql`unnest(${placeholder(index + 2)}::text[])`);
    const names = parameters.values.map((_, index) => ident(`v${index + 1}`));
    const sets = join([sql`generate_series(1, ${placeholder(1)}::int)`, ...arrays]);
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
