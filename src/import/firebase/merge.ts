import type { Link, Row, Table } from './graph.js';
import { isSame, type Pairs } from './matching.js';

/** Whether the originals could take on what `read` gives for their copies, with no value overwritten. */
function agree<Item>(
  pairs: Pairs,
  readCopy: (row: Row) => Item | undefined,
  readOriginal: (row: Row) => Item | undefined,
  areEqual: (first: Item, second: Item) => boolean,
): boolean {
  const taken = new Map<Row, Item>();
  for (const [copy, original] of pairs) {
    const item = readCopy(copy);
    if (item === undefined) continue;
    if (!areEqual(item, taken.get(original) ?? readOriginal(original) ?? item)) return false;
    taken.set(original, item);
  }
  return true;
}

const isSameField = (link: Link, other: Link): boolean => link.forward.some((name) => other.forward.includes(name));

const counterpartOf = (link: Link, original: Table): Link | undefined =>
  original.links.find((other) => other.target === link.target && isSameField(link, other));

/** Whether a copy's values and links can all move to the original. They cannot if the two, or two copies, differ. */
export function canMerge(copy: Table, original: Table, pairs: Pairs): boolean {
  const fieldAgrees = (field: string): boolean => {
    const read = (row: Row) => row.values.get(field);
    return agree(pairs, read, read, isSame);
  };
  const linkAgrees = (link: Link): boolean => {
    const counterpart = counterpartOf(link, original);
    // One field cannot lead to two tables.
    if (!counterpart && original.links.some((other) => isSameField(link, other))) return false;
    return agree(
      pairs,
      (row) => row.refs.get(link),
      (row) => counterpart && row.refs.get(counterpart),
      Object.is,
    );
  };
  return [...copy.fields].every(fieldAgrees) && copy.links.every(linkAgrees);
}

/** Makes the links to rows of `from` lead to their counterparts in `to`. */
export function redirect(tables: readonly Table[], from: Table, to: Table, pairs: Pairs): void {
  for (const { links, rows } of tables) {
    for (const link of links.filter(({ target }) => target === from)) {
      link.target = to;
      for (const { refs } of rows) {
        const old = refs.get(link);
        if (old) refs.set(link, pairs.get(old) ?? old);
      }
    }
  }
}

export function merge(tables: Table[], copy: Table, original: Table, pairs: Pairs): void {
  for (const field of copy.fields) original.fields.add(field);
  for (const [row, other] of pairs) for (const [field, value] of row.values) other.values.set(field, value);
  for (const link of copy.links) {
    const moved = counterpartOf(link, original) ?? { ...link, isKey: false };
    if (!original.links.includes(moved)) original.links.push(moved);
    for (const [row, other] of pairs) {
      const target = row.refs.get(link);
      if (target) other.refs.set(moved, target);
    }
  }
  tables.splice(tables.indexOf(copy), 1);
  redirect(tables, copy, original, pairs);
}

/** An author's articles and an article's author are one foreign key, if they say the same of every row. */
export function joinEqualLinks(table: Table): void {
  const kept: Link[] = [];
  for (const link of table.links) {
    const isEqual = (other: Link): boolean =>
      other.target === link.target &&
      // Two fields that happen to agree, such as sender and receiver, still mean different things.
      (other.forward.length === 0 || link.forward.length === 0) &&
      (other.backward.length === 0 || link.backward.length === 0) &&
      table.rows.every(({ refs }) => refs.get(other) === refs.get(link));
    const equal = kept.find(isEqual);
    if (!equal) kept.push(link);
    equal?.forward.push(...link.forward);
    equal?.backward.push(...link.backward);
  }
  table.links = kept;
}
