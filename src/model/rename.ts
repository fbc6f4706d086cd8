import { isJsonArray, isJsonObject, type JsonObject, type JsonValue } from '../json/value.js';
import { qualifiedName } from '../metadata/document/common.js';
import type { MetadataDocument } from '../metadata/document/document.js';
import { operations, type EventTriggerEntry } from '../metadata/document/event-trigger.js';
import type { ManualConfiguration, RelationshipEntry } from '../metadata/document/relationship.js';
import type { SourceEntry } from '../metadata/document/source.js';
import { columnKeys, type TableEntry } from '../metadata/document/table.js';
import { updateSource } from '../metadata/edit.js';
import { shareUnchanged } from '../metadata/share.js';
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

function mapMembers<Member, Mapped>(
  object: Readonly<Record<string, Member>>,
  map: (key: string, member: Member) => readonly [string, Mapped],
): Record<string, Mapped> {
  return Object.fromEntries(Object.entries(object).map(([key, member]) => map(key, member)));
}

/** Rewrites what one table's entry says. `tables` are those of the model before the renames. */
class Rewriter {
  constructor(
    readonly own: QualifiedName | undefined,
    readonly tables: Tables,
    readonly renames: Renames,
  ) {}

  #field(table: QualifiedName | undefined, name: string): string {
    return table ? this.renames.field(table, name) : name;
  }

  #names(names: readonly string[], table = this.own): string[] {
    return [...new Set(names.map((name) => this.#field(table, name)))];
  }

  #columns<Other>(columns: string[] | Other): string[] | Other {
    return Array.isArray(columns) ? this.#names(columns) : columns;
  }

  #byColumn<Member>(object: Readonly<Record<string, Member>>): Record<string, Member> {
    return mapMembers(object, (column, member) => [this.#field(this.own, column), member]);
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
      if (typeof operand === 'string') return [operator, this.#field(table, operand)];
      const column = isJsonArray(operand) ? operand.at(-1) : undefined;
      if (!isJsonArray(operand) || typeof column !== 'string') return [operator, operand];
      return [operator, operand.with(-1, this.#field(operand.length > 1 ? this.own : table, column))];
    });
  }

  #nested(rule: JsonValue, table: QualifiedName | undefined): JsonValue {
    if (isJsonArray(rule)) return rule.map((item) => this.#nested(item, table));
    return isJsonObject(rule) ? this.#rule(rule, table) : rule;
  }

  #exists(exists: JsonObject): JsonObject {
    const other = qualifiedName.safeParse(exists._table).data;
    const renamed = other && this.renames.table(other);
    const table = renamed === other ? exists._table : renamed;
    return { ...exists, _table: table, _where: this.#nested(exists._where ?? null, other) };
  }

  #rule(rule: JsonObject, table: QualifiedName | undefined): JsonObject {
    return mapMembers(rule, (key, member = null) => {
      if (/^[_$](and|or|not)$/.test(key)) return [key, this.#nested(member, table)];
      if (/^[_$]exists$/.test(key) && isJsonObject(member)) return [key, this.#exists(member)];
      const reached = this.#reachedBy(key, table);
      const inner = reached === 'native' ? undefined : reached;
      return [this.#field(table, key), reached ? this.#nested(member, inner) : this.#comparisons(member, table)];
    });
  }

  permissions<Entry extends { readonly permission: JsonObject }>(entries: readonly Entry[]): Entry[] {
    const rewrite = (key: string, member: JsonValue | undefined): JsonValue | undefined => {
      if (key === 'columns') return this.#columns(member);
      if (!isJsonObject(member)) return member;
      if (key === 'set') return this.#byColumn(member);
      return key === 'filter' || key === 'check' ? this.#rule(member, this.own) : member;
    };
    return entries.map((entry) => ({
      ...entry,
      permission: mapMembers(entry.permission, (key, member) => [key, rewrite(key, member)]),
    }));
  }

  mapping(manual: ManualConfiguration): ManualConfiguration {
    const remote = manual.remote_table;
    const column_mapping = mapMembers(manual.column_mapping, (from, to) => [
      this.#field(this.own, from),
      this.#field(remote, to),
    ]);
    return { ...manual, column_mapping, remote_table: remote && this.renames.table(remote) };
  }

  #using({ manual_configuration: manual, foreign_key_constraint_on: key = [] }: RelationshipEntry['using']) {
    if (manual) return { manual_configuration: this.mapping(manual) };
    if (typeof key === 'string') return { foreign_key_constraint_on: this.#field(this.own, key) };
    if (Array.isArray(key)) return { foreign_key_constraint_on: this.#names(key) };
    const table = this.renames.table(key.table);
    const remote = key.columns
      ? { columns: this.#names(key.columns, key.table), table }
      : { column: this.#field(key.table, key.column), table };
    return { foreign_key_constraint_on: remote };
  }

  #trigger(trigger: EventTriggerEntry): EventTriggerEntry {
    const definition = { ...trigger.definition };
    for (const operation of operations) {
      const spec = definition[operation];
      definition[operation] = spec && {
        columns: this.#columns(spec.columns),
        payload: this.#columns(spec.payload),
        condition:
          spec.condition && mapMembers(spec.condition, (row, rule) => [row, rule && this.#rule(rule, this.own)]),
      };
    }
    return { ...trigger, definition, order_per: this.#columns(trigger.order_per) };
  }

  table(entry: TableEntry): TableEntry {
    const { configuration } = entry;
    const relationship = (item: RelationshipEntry) => ({ ...item, using: this.#using(item.using) });
    return {
      ...entry,
      table: this.renames.table(entry.table),
      configuration: configuration && { ...configuration, ...columnKeys(this.#byColumn(configuration.column_config)) },
      object_relationships: entry.object_relationships.map(relationship),
      array_relationships: entry.array_relationships.map(relationship),
      computed_fields: entry.computed_fields.map(({ name, definition, comment }) => {
        return { name, definition: { ...definition, function: this.renames.function(definition.function) }, comment };
      }),
      insert_permissions: this.permissions(entry.insert_permissions),
      select_permissions: this.permissions(entry.select_permissions),
      update_permissions: this.permissions(entry.update_permissions),
      delete_permissions: this.permissions(entry.delete_permissions),
      event_triggers: entry.event_triggers.map((trigger) => this.#trigger(trigger)),
    };
  }
}

function renamedSource(source: SourceEntry, tables: Tables, renames: Renames): SourceEntry {
  const outside = new Rewriter(undefined, tables, renames);
  const model = <Model extends Pick<TableEntry, 'select_permissions'>>(entry: Model): Model => ({
    ...entry,
    select_permissions: outside.permissions(entry.select_permissions),
  });
  const relationships = <Item extends { using: ManualConfiguration }>(items: readonly Item[]): Item[] =>
    items.map((item) => ({ ...item, using: outside.mapping(item.using) }));
  return {
    ...source,
    tables: source.tables.map((entry) => new Rewriter(entry.table, tables, renames).table(entry)),
    functions: source.functions.map((entry) => ({ ...entry, function: renames.function(entry.function) })),
    logical_models: source.logical_models.map(model),
    native_queries: source.native_queries.map((query) => ({
      ...query,
      returns: typeof query.returns === 'string' ? query.returns : model(query.returns),
      object_relationships: relationships(query.object_relationships),
      array_relationships: relationships(query.array_relationships),
    })),
  };
}

/** Follows renames through the document. `tables` are the source's tables before them. */
export function followRenames(document: MetadataDocument, tables: Tables, renames: Renames): MetadataDocument {
  const renamed = updateSource(document, renames.source, (source) => renamedSource(source, tables, renames));
  return shareUnchanged(document, renamed);
}
