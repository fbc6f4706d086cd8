import type { Aggregate, Predicate, Rows, Scalar, TableKey, Value } from '../../model/predicate.js';
import type { Source } from '../../model/source.js';
import type { Table } from '../../model/table.js';
import type { Step } from '../../plan/operation-plan.js';
import type { OrderKey, Output, Selection } from '../../plan/plan.js';
import type { QualifiedName } from '../../postgres/sql.js';
import type { Statement } from '../../sql/statement.js';
import { bothOf, pinsAcross, pinsOf, unpinned, type Pins } from './pins.js';

/** Something that a statement reads, and whose changes we cannot see. */
export interface OpaqueRead {
  readonly kind: 'view' | 'materialized_view' | 'foreign_table' | 'function' | 'computed_field' | 'native_query';
  readonly name: string;
}

/** Everything that a statement's result depends on. */
export interface Dependencies {
  readonly tables: ReadonlyMap<TableKey, QualifiedName>;
  /** One for each place where a table is read. */
  readonly reads: readonly { readonly table: TableKey; readonly pins: Pins }[];
  /** Whether it also reads what we cannot see into: a view, a function or a native query. */
  readonly isOpaque: boolean;
  readonly opaqueReads: readonly OpaqueRead[];
}

const dotted = ({ schema, name }: QualifiedName): string => `${schema}.${name}`;

function opaqueReadOf({ from, table: key }: Rows, table: Table | undefined): OpaqueRead {
  if (from.kind === 'function') return { kind: 'function', name: dotted(from.call.function) };
  const origin = table?.origin;
  if (from.kind === 'native')
    return { kind: 'native_query', name: origin?.kind === 'native' ? origin.rootFieldName : key };
  const name = dotted(from.name);
  if (origin?.kind === 'materialized') return { kind: 'materialized_view', name };
  return { kind: origin?.kind === 'foreign' ? 'foreign_table' : 'view', name };
}

// The same rule as numbers a statement's parameters.
const identityOf = (value: Value): Value | string =>
  value.kind === 'constant' || value.kind === 'list' ? value : JSON.stringify(value);

/** Walks an authorized plan, so permission rules and column masks count. Each method is given its row's pins. */
class Walk {
  readonly tables = new Map<TableKey, QualifiedName>();
  readonly reads: { table: TableKey; pins: Pins }[] = [];
  readonly opaqueReads = new Map<string, OpaqueRead>();
  readonly #positions: ReadonlyMap<Value | string, number>;

  constructor(
    private readonly source: Source,
    { values }: Statement,
  ) {
    this.#positions = new Map(values.map((value, index) => [identityOf(value), index]));
  }

  output(output: Output, row: Pins, groupParent: Pins = unpinned): void {
    switch (output.kind) {
      case 'json':
      case 'affectedRows':
        break;
      case 'object':
        for (const { content } of output.members) this.output(content, row, groupParent);
        break;
      case 'scalar':
        this.scalar(output.value, row);
        break;
      case 'row':
      case 'rows':
        this.output(output.each, this.selection(output.selection, row));
        break;
      case 'group':
        this.output(output.summary, this.selection(output.selection, row), row);
        break;
      case 'joinKey':
        for (const [, value] of output.columns) this.scalar(value, row);
        break;
      case 'nodeId':
        for (const column of output.key) this.scalar(column, row);
        break;
      case 'cursor':
        for (const { by } of output.keys) this.#orderKey(by, row);
        break;
      case 'aggregate':
        this.#aggregate(output.aggregate, row);
        break;
      case 'groupRows':
      case 'groupEnd':
        this.output(output.each, row);
        break;
      case 'any':
        for (const { selection } of output.of) this.selection(selection, groupParent);
    }
  }

  selection({ rows, where, orderBy = [], distinctOn = [] }: Selection, outer: Pins): Pins {
    const row = this.#rows(rows, where, outer);
    for (const { by } of orderBy) this.#orderKey(by, row);
    for (const column of distinctOn) this.scalar(column, row);
    return row;
  }

  scalar(scalar: Scalar, row: Pins): void {
    if (scalar.visibleIf) this.#predicate(scalar.visibleIf, row);
    if (scalar.kind === 'cast') this.scalar(scalar.of, row);
    if (scalar.kind === 'computed') this.#noteOpaque({ kind: 'computed_field', name: scalar.name });
  }

  #noteOpaque(read: OpaqueRead): void {
    this.opaqueReads.set(`${read.kind} ${read.name}`, read);
  }

  #rows(rows: Rows, where: Predicate, outer: Pins): Pins {
    const table = this.source.tables.get(rows.table);
    const isStored = table?.origin.kind === 'table' || table?.origin.kind === 'partitioned';
    let pins = unpinned;
    if (isStored && rows.from.kind === 'table') {
      const own = pinsOf(where, (value) => this.#positions.get(identityOf(value)));
      pins = bothOf(own, pinsAcross(outer, rows, table));
      this.tables.set(table.key, table.name);
      this.reads.push({ table: table.key, pins });
    } else this.#noteOpaque(opaqueReadOf(rows, table));
    this.#predicate(where, pins);
    if (rows.key) this.#predicate(rows.key, pins);
    return pins;
  }

  #predicate(predicate: Predicate, row: Pins): void {
    switch (predicate.kind) {
      case 'and':
      case 'or':
        for (const operand of predicate.operands) this.#predicate(operand, row);
        break;
      case 'not':
        this.#predicate(predicate.operand, row);
        break;
      case 'rule':
        this.#predicate(predicate.holds, row);
        break;
      case 'compare':
        this.scalar(predicate.left, row);
        break;
      case 'compareColumns':
        this.scalar(predicate.left, row);
        this.scalar(predicate.right, predicate.ofRule ? unpinned : row);
        break;
      case 'exists':
        this.#rows(predicate.rows, predicate.where, row);
        break;
      case 'aggregate':
        this.#aggregate(predicate.aggregate, this.#rows(predicate.rows, predicate.where, row));
    }
  }

  #orderKey(key: OrderKey, row: Pins): void {
    if (key.kind === 'scalar' || key.kind === 'primaryKey') this.scalar(key.value, row);
    else if (key.kind === 'related') this.#orderKey(key.by, this.#rows(key.rows, key.where, row));
    else this.#aggregate(key.aggregate, this.#rows(key.rows, key.where, row));
  }

  #aggregate({ of }: Aggregate, row: Pins): void {
    for (const scalar of of) this.scalar(scalar, row);
  }
}

export function dependenciesOf(step: Extract<Step, { kind: 'read' | 'stream' }>, statement: Statement): Dependencies {
  const walk = new Walk(step.source, statement);
  if (step.kind === 'read') walk.output(step.output, unpinned);
  else {
    const row = walk.selection(step.stream.selection, unpinned);
    walk.scalar(step.stream.cursor, row);
    walk.output(step.stream.each, row);
  }
  const { tables, reads, opaqueReads } = walk;
  return { tables, reads, isOpaque: opaqueReads.size > 0, opaqueReads: [...opaqueReads.values()] };
}
