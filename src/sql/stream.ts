import { arrayOf, pgTypes, type PgType } from '../catalog/pg-type.js';
import type { Value } from '../model/predicate.js';
import { required } from '../model/reach.js';
import type { Source } from '../model/source.js';
import type { Table } from '../model/table.js';
import type { Authorized } from '../plan/authorize.js';
import type { Stream } from '../plan/plan.js';
import { ident, join, literal, nothing, sql, type Sql } from '../postgres/sql.js';
import type { Row } from './expressions.js';
import type { Outputs } from './output.js';
import { limitOf } from './selection.js';
import { compileMultiplexed, type Statement } from './statement.js';

/** Where one fetch of a stream looks. Cursor values are in Postgres's text. */
export interface StreamRange {
  /** The first cursor value to look at. Null starts from the first row. */
  readonly from: string | null;
  /** A cursor value to leave out: the client's initial one. */
  readonly skipped: string | null;
  /** The furthest cursor value that was sent. */
  readonly reached: string | null;
  /** The ids of the rows in the range that were sent, as an array literal. */
  readonly sent: string;
}

/** What a fetch found. A row's id is a hash of its key and its cursor value. */
export interface StreamBatch {
  /** `from` as Postgres read it, which fixes a value such as `now()`. */
  readonly from: string | null;
  readonly ids: readonly number[] | null;
  /** The cursor value of the last row, and the place from 1 of the first row that shares it. */
  readonly last: string | null;
  readonly tiesFrom: number | null;
  /** Whether the last row lies past `reached`, at it, or behind it. */
  readonly progress: 1 | 0 | -1 | null;
}

/** Each set of values gives a `StreamBatch` as JSON, a line break, and the list of rows. */
export interface StreamStatement extends Statement {
  /** Where each part of the range stands among the values. */
  readonly positions: Readonly<Record<keyof StreamRange, number>>;
}

type Slots = Readonly<Record<keyof StreamRange, Value>>;

const statements = new WeakMap<Stream, StreamStatement>();

/** A view's row may differ at each reading, so one without a key is told by its cursor value alone. */
function keyOf({ primaryKey, origin }: Table, { alias }: Row): Sql[] {
  if (primaryKey) return primaryKey.columns.map((column) => sql`${alias}.${ident(column)}`);
  return origin.kind === 'table' || origin.kind === 'partitioned' ? [sql`${alias}.*`] : [];
}

function renderBatch(outputs: Outputs, stream: Stream, table: Table, slots: Slots): Sql {
  const { expressions } = outputs;
  const { selection } = stream;
  const [direction, onward] = stream.direction === 'asc' ? [sql`ASC`, sql`>`] : [sql`DESC`, sql`<`];
  const [row, probe] = [expressions.newRow(), expressions.newRow()];
  const [cursor, probed] = [expressions.scalar(stream.cursor, row), expressions.scalar(stream.cursor, probe)];
  const [from, reached] = [expressions.bind(slots.from), expressions.bind(slots.reached)];
  const key = keyOf(table, row);
  // 52 bits fit a JavaScript number.
  const id = sql`(hashtextextended(ROW(${join([...key, cursor])})::text COLLATE "C", 0) >> 12)`;
  // Written as a bound in every case, so that an index can serve it.
  const start = sql`coalesce(${from}, (
    SELECT ${probed} ${expressions.from(selection.rows, selection.where, undefined, probe)} AND ${probed} IS NOT NULL
    ORDER BY 1 ${direction} LIMIT 1))`;
  const size = limitOf(expressions, { ...selection, limit: stream.batchSize }) ?? nothing;
  // Ties that the role's limit cuts off follow in the next batch, if they can be told apart.
  const roleLimit =
    selection.maxRows !== undefined && key.length > 0 ? sql`LIMIT ${literal(selection.maxRows)}` : nothing;
  return sql`(
    SELECT concat(
      json_build_object(
        'from', ${from}::text, 'ids', array_agg("id"), 'last', (array_agg("cursor"::text))[count(*)],
        'tiesFrom', max("rank"),
        'progress', max(CASE WHEN "cursor" = ${reached} THEN 0 WHEN ${reached} ${onward} "cursor" THEN -1 ELSE 1 END)
      ), chr(10), '[', string_agg("row", ','), ']')
    FROM (
      SELECT ${outputs.render(stream.each, { row })} AS "row", ${id} AS "id", ${cursor} AS "cursor",
        rank() OVER (ORDER BY ${cursor} ${direction}) AS "rank"
      FROM (
        SELECT ${row.alias}.* ${expressions.from(selection.rows, selection.where, undefined, row)}
          AND ${cursor} ${onward}= ${start} AND ${cursor} IS DISTINCT FROM ${expressions.bind(slots.skipped)}
          AND ${id} NOT IN (SELECT unnest(${expressions.bind(slots.sent)}))
        ORDER BY ${cursor} ${direction} FETCH FIRST (${size}) ROWS WITH TIES
      ) AS ${row.alias} ${roleLimit}
    ) AS "_batch")`;
}

export function compileStream(stream: Authorized<Stream>, source: Source): StreamStatement {
  const known = statements.get(stream);
  if (known) return known;
  const slot = (type: PgType): Value => ({ kind: 'constant', text: null, type });
  const { type } = stream.cursor;
  const slots = { from: slot(type), skipped: slot(type), reached: slot(type), sent: slot(arrayOf(pgTypes.bigint)) };
  const table = required(source.tables, stream.selection.rows.table);
  const statement = compileMultiplexed((outputs) => sql`${renderBatch(outputs, stream, table, slots)} AS "json"`);
  const at = (value: Value): number => statement.values.indexOf(value);
  const positions = {
    from: at(slots.from),
    skipped: at(slots.skipped),
    reached: at(slots.reached),
    sent: at(slots.sent),
  };
  const compiled = { ...statement, positions };
  statements.set(stream, compiled);
  return compiled;
}
