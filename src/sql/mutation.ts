import { once } from '../model/once.js';
import type { Authorized } from '../plan/authorize.js';
import type { Mutation, Write } from '../plan/plan.js';
import { ident, join, nothing, placeholder, qualified, sql, type Sql } from '../postgres/sql.js';
import { readsRows, type Outputs } from './output.js';
import { Parameters } from './parameters.js';
import { compile, type Statement } from './statement.js';
import { checkExpression, hasCheck, writeClause } from './write.js';

function response(outputs: Outputs, { output, shape }: Mutation, changed: Sql, affectedRows: Sql): Sql {
  const row = outputs.expressions.newRow();
  const from = (): Sql => sql`FROM ${changed} AS ${row.alias}`;
  if (shape === 'row') return outputs.first(output, from(), row);
  return outputs.summary(output, from, { row, group: { affectedRows } });
}

/** Writes and answers in one statement, giving `allowed` and `json`. The answer sees other rows as they were before. */
export const compileMutation = once((mutation: Authorized<Mutation>) =>
  compile((outputs) => {
    const { expressions } = outputs;
    const { write } = mutation;
    const row = expressions.newRow();
    const written = writeClause(expressions, write, row);
    const isRowRead = mutation.shape === 'row' || readsRows(mutation.output);
    const whole = isRowRead ? sql`${row.alias}.*::${qualified(write.name)} AS "row", ` : nothing;
    const returning = sql`${whole}${checkExpression(expressions, write, row)} AS "allowed"`;
    const json = response(
      outputs,
      mutation,
      sql`(SELECT ("row").* FROM "_changed")`,
      sql`(SELECT count(*) FROM "_changed")`,
    );
    const allowed = hasCheck(write) ? sql`NOT EXISTS (SELECT FROM "_changed" WHERE NOT "allowed")` : sql`true`;
    return sql`WITH "_changed" AS (${written} RETURNING ${returning}) SELECT ${allowed} AS "allowed", ${json} AS "json"`;
  }),
);

/** Gives each changed row's text as `row`, with `allowed`, and the text of `keyColumns` as `keys`. */
export function compileWrite(write: Write, keyColumns: readonly string[]): Statement {
  return compile(({ expressions }) => {
    const row = expressions.newRow();
    const written = writeClause(expressions, write, row);
    const keys = sql`ARRAY[${join(keyColumns.map((column) => sql`${row.alias}.${ident(column)}::text`))}]::text[]`;
    const allowed = checkExpression(expressions, write, row);
    return sql`${written} RETURNING ${row.alias}.*::text AS "row", ${allowed} AS "allowed", ${keys} AS "keys"`;
  });
}

/** Answers for rows that are already written. Their texts and the number affected go before the statement's values. */
export const compileResponse = once((mutation: Authorized<Mutation>) =>
  compile(
    (outputs) => {
      const changed = sql`(SELECT "_row".* FROM unnest("_written"."rows") AS "_row")`;
      const written = sql`SELECT ${placeholder(1)}::${qualified(mutation.write.name)}[] AS "rows", ${placeholder(2)}::int AS "count"`;
      return sql`SELECT ${response(outputs, mutation, changed, sql`"_written"."count"`)} AS "json" FROM (${written}) AS "_written"`;
    },
    new Parameters((position) => placeholder(position + 2)),
  ),
);
