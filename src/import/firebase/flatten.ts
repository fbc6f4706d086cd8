import { badData, MAX_COLUMNS, MAX_TABLES, shown, TOO_MANY_COLUMNS, TOO_MANY_TABLES } from '../limits.js';
import { isNested, type Fields, type Value } from '../json/value.js';
import { newRow, type Link, type Row, type Table } from './graph.js';
import { EXPORT_TOO_LARGE, isHeapNearlyFull } from './memory.js';
import { areLists, entriesOf, type Nested } from './shape.js';

/** The column for an item of a list that is not an object. */
const VALUE_FIELD = '_value';
// Each level adds a column to a key, of which Postgres allows 32.
const MAX_LEVELS = 32;
const ROWS_BETWEEN_CHECKS = 5000;

interface Held {
  readonly owner?: Row;
  readonly nested: Nested;
}

interface Item {
  readonly owner?: Row;
  readonly key: readonly string[];
  readonly value: Value;
}

const itemsOf = ({ owner, nested }: Held, outerKey: readonly string[] = []): Item[] =>
  entriesOf(nested).map(([key, value]) => ({ owner, key: [...outerKey, key], value }));

const fieldsOf = (value: Value): Fields => (value instanceof Map ? value : new Map([[VALUE_FIELD, value]]));

/** Turns the tree of an export into tables: one for each key at the top, and one for each path with nested data. */
export class Flattener {
  readonly tables: Table[] = [];

  constructor(readonly path: string) {}

  addRoot(label: string, value: Value): void {
    const values = isNested(value) ? entriesOf(value).map(([, inner]) => inner) : [];
    const isList = isNested(value) && (values.filter(isNested).length * 2 >= values.length || areLists([value]));
    // Anything else, such as a record of settings, is one row under its own name.
    const nested = isList ? value : new Map(value === null ? [] : [[label, value]]);
    this.#addList(label, [{ nested }], 1);
  }

  #addList(label: string, lists: readonly Held[], level: number, ownerLink?: Link): void {
    let items = lists.flatMap((list) => itemsOf(list));
    const keyLabels = ['_id'];
    // In a list of lists, such as posts by user, each level adds a key.
    for (;;) {
      const inner = items.flatMap(({ value, ...item }) => (isNested(value) ? [{ ...item, nested: value }] : []));
      const isEven = inner.length === items.length && inner.every(({ nested }) => entriesOf(nested).length > 0);
      if (!isEven || !areLists(inner.map(({ nested }) => nested))) break;
      items = inner.flatMap((list) => itemsOf(list, list.key));
      keyLabels.push(`_id_${keyLabels.length + 1}`);
    }
    const isNumbered = ownerLink !== undefined && lists.every(({ nested }) => Array.isArray(nested));
    const kind = ownerLink ? 'list' : 'root';
    this.#addTable({ label, kind, keyLabels, isNumbered }, items, level + keyLabels.length - 1, ownerLink);
  }

  #addTable(
    outline: Omit<Table, 'fields' | 'rows' | 'links'>,
    items: readonly Item[],
    level: number,
    ownerLink?: Link,
  ): Table {
    const refuse = (cause: string) => badData(`${this.path}: ${shown(outline.label)}`, cause);
    if (level > MAX_LEVELS) throw refuse(`the data nests deeper than Firebase's limit of ${MAX_LEVELS} levels`);
    const table: Table = { ...outline, fields: new Set(), rows: [], links: ownerLink ? [ownerLink] : [] };
    if (this.tables.push(table) > MAX_TABLES) throw refuse(TOO_MANY_TABLES);

    const children = new Map<string, Held[]>();
    const nulls = new Set<string>();
    for (const { owner, key, value } of items) {
      const row = newRow(key);
      if (table.rows.push(row) % ROWS_BETWEEN_CHECKS === 0 && isHeapNearlyFull()) throw refuse(EXPORT_TOO_LARGE);
      if (ownerLink && owner) row.refs.set(ownerLink, owner);
      for (const [field, inner] of value === null ? [] : fieldsOf(value)) {
        if (inner === null) nulls.add(field);
        else if (!isNested(inner)) {
          table.fields.add(field);
          row.values.set(field, inner);
        } else if (children.has(field)) children.get(field)?.push({ owner: row, nested: inner });
        else children.set(field, [{ owner: row, nested: inner }]);
      }
    }
    for (const field of nulls) if (!children.has(field)) table.fields.add(field);
    if (table.fields.size + children.size > MAX_COLUMNS) throw refuse(TOO_MANY_COLUMNS);
    for (const [field, held] of children) this.#addChild(table, field, held, level + 1);
    return table;
  }

  #addChild(parent: Table, field: string, held: readonly Held[], level: number): void {
    const label = `${parent.label}_${field}`;
    if (areLists(held.map(({ nested }) => nested))) {
      this.#addList(label, held, level, { target: parent, isKey: true, forward: [], backward: [field] });
      return;
    }
    const items = held.map(({ nested }, index) => ({ key: [String(index + 1)], value: nested }));
    const target = this.#addTable({ label, kind: 'object', keyLabels: ['_id'], isNumbered: true }, items, level);
    const link: Link = { target, isKey: false, forward: [field], backward: [] };
    parent.links.push(link);
    target.rows.forEach((row, index) => held[index]?.owner?.refs.set(link, row));
  }
}
