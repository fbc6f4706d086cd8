import { isJsonArray, isJsonObject, type JsonObject, type JsonValue } from '../json/value.js';
import { qualifiedName } from '../metadata/document/common.js';
import type { QualifiedName } from '../postgres/sql.js';
import type { Tables } from './reach.js';
import { tableKey } from './table.js';

/** New names for old, within one source. Whatever was not renamed comes back as it is. */
export interface Renames {
  readonly source: string;
  table(name: QualifiedName): QualifiedName;
  function(name: QualifiedName): QualifiedName;
  /** A column or relationship of the table that was called `table`. */
  field(table: QualifiedName, name: string): string;
}

const COLUMN_COMPARISON = /^[_$]c(eq|ne|neq|gt|gte|lt|lte)$/;

export function mapMembers<Member, Mapped>(
  object: Readonly<Record<string, Member>>,
  map: (key: string, member: Member) => readonly [string, Mapped],
): Record<string, Mapped> {
  return Object.fromEntries(Object.entries(object).map(([key, member]) => map(key, member)));
}

/** Rewrites the rules of the table `own`. `tables` are those of the model before the renames. */
export class RuleRewriter {
  constructor(
    readonly own: QualifiedName | undefined,
    readonly tables: Tables,
    readonly renames: Renames,
  ) {}

  protected field(table: QualifiedName | undefined, name: string): string {
    return table ? this.renames.field(table, name) : name;
  }

  /** The table that a relationship or computed field leads to. */
  #reachedBy(name: string, from: QualifiedName | undefined): QualifiedName | 'native' | undefined {
    const table = from && this.tables.get(tableKey(from));
    const returns = table?.computedFields.get(name)?.returns;
    const key = returns?.kind === 'table' ? returns.table : table?.relationships.get(name)?.target;
    const reached = key === undefined ? undefined : this.tables.get(key);
    return reached?.origin.kind === 'native' ? 'native' : reached?.name;
  }

  #comparisons(comparisons: JsonValue, table: QualifiedName | undefined): JsonValue {
    if (!isJsonObject(comparisons)) return comparisons;
    return mapMembers(comparisons, (operator, operand) => {
      if (!COLUMN_COMPARISON.test(operator)) return [operator, operand];
      if (typeof operand === 'string') return [operator, this.field(table, operand)];
      const column = isJsonArray(operand) ? operand.at(-1) : undefined;
      if (!isJsonArray(operand) || typeof column !== 'string') return [operator, operand];
      return [operator, operand.with(-1, this.field(operand.length > 1 ? this.own : table, column))];
    });
  }

  #nested(rule: JsonValue, table: QualifiedName | undefined): JsonValue {
    if (isJsonArray(rule)) return rule.map((item) => this.#nested(item, table));
    return isJsonObject(rule) ? this.rule(rule, table) : rule;
  }

  #exists(exists: JsonObject): JsonObject {
    const other = qualifiedName.safeParse(exists._table).data;
    const renamed = other && this.renames.table(other);
    const table = renamed === other ? exists._table : renamed;
    return { ...exists, _table: table, _where: this.#nested(exists._where ?? null, other) };
  }

  protected rule(rule: JsonObject, table: QualifiedName | undefined): JsonObject {
    const conditions = Object.entries(rule).map(([key, member = null]): [string, JsonValue] => {
      if (/^[_$](and|or|not)$/.test(key)) return [key, this.#nested(member, table)];
      if (/^[_$]exists$/.test(key) && isJsonObject(member)) return [key, this.#exists(member)];
      const reached = this.#reachedBy(key, table);
      const inner = reached === 'native' ? undefined : reached;
      return [this.field(table, key), reached ? this.#nested(member, inner) : this.#comparisons(member, table)];
    });
    const rewritten = Object.fromEntries(conditions);
    // A column can take the name of one that was dropped, and neither's condition may be lost.
    if (Object.keys(rewritten).length === conditions.length) return rewritten;
    return { _and: conditions.map(([key, condition]) => ({ [key]: condition })) };
  }
}
