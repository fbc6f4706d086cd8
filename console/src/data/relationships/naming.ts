import { nameKey, relationshipsOf, type QualifiedName, type TableEntry } from '../../client/document.js';

interface End {
  readonly table: QualifiedName;
  readonly columns: readonly string[];
  /** Set at the end that holds the foreign key. */
  readonly constraint_name?: string;
}

export interface Suggestion {
  readonly type: 'object' | 'array';
  readonly from: End;
  readonly to: End;
}

const ID_SUFFIX = /(?<=.)(_id|_ID|Id)$/;

/** The best names first. One that is a column of the key itself would clash with that column. */
function candidates({ from, to }: Suggestion): string[] {
  const ownsKey = from.constraint_name !== undefined;
  const { columns } = ownsKey ? from : to;
  const [only = ''] = columns;
  const short = ownsKey && columns.length === 1 && ID_SUFFIX.test(only) ? only.replace(ID_SUFFIX, '') : to.table.name;
  const long = `${to.table.name}_by_${columns.join('_')}`;
  return [short, long, `${to.table.schema}_${long}`]
    .filter((name) => !from.columns.includes(name))
    .map((name) => name.replace(/\W/g, '_').replace(/^\d/, '_$&'));
}

/** Gives each suggestion a name that no other relationship of its table has. */
export function withNames(suggestions: readonly Suggestion[], tables: readonly TableEntry[]) {
  const taken = new Set(
    tables.flatMap((entry) => relationshipsOf(entry).map(({ name }) => nameKey(entry.table) + name)),
  );
  return suggestions.map((suggestion) => {
    const table = nameKey(suggestion.from.table);
    const names = candidates(suggestion);
    const name = names.find((candidate) => !taken.has(table + candidate)) ?? `${names.join('_')}_${taken.size}`;
    taken.add(table + name);
    return { ...suggestion, name, id: JSON.stringify(suggestion) };
  });
}
