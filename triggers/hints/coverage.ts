import type { Hint, WatchedTables } from '../../src/live/changes/feed.js';
import type { TableKey } from '../../src/model/predicate.js';
import type { Queryable } from '../../src/postgres/connection.js';
import { functionBodyOf } from './ddl.js';
import { readRelations, type Relation } from './relations.js';

const isHinted = ({ isHintable, hasTriggers, hasStore }: Relation): boolean => isHintable && hasTriggers && hasStore;

/** Which of the watched tables leave hints, and under which oids, as the catalog said at one moment. */
export class Coverage {
  static readonly none = new Coverage(new Map(), []);

  /** The oids whose hints matter, as an array literal. */
  readonly relations: string;
  /** A hint for the whole of each table. */
  readonly everything: readonly Hint[];
  readonly needsRepair: boolean;
  readonly #covered = new Set<TableKey>();
  readonly #tablesByOid = new Map<number, TableKey[]>();
  readonly #fingerprints = new Map<TableKey, string>();

  private constructor(
    readonly tables: WatchedTables,
    relations: readonly Relation[],
  ) {
    const families = [...tables.keys()].map((table) => ({ table, family: [] as Relation[] }));
    for (const relation of relations) families[relation.tracked]?.family.push(relation);
    for (const { table, family } of families) {
      const members = family.map((relation) => `${relation.oid} ${relation.version} ${isHinted(relation)}`);
      this.#fingerprints.set(table, members.sort().join());
      if (family.length === 0 || !family.every(isHinted)) continue;
      this.#covered.add(table);
      for (const { oid } of family) this.#tablesByOid.set(oid, [...this.tablesOf(oid), table]);
    }
    this.relations = `{${[...this.#tablesByOid.keys()].join()}}`;
    this.everything = families.map(({ table }) => ({ table }));
    this.needsRepair = relations.some((relation) =>
      relation.isHintable
        ? !isHinted(relation) || relation.functionBody !== functionBodyOf(relation)
        : relation.hasTriggers,
    );
  }

  static async read(database: Queryable, tables: WatchedTables): Promise<Coverage> {
    return new Coverage(tables, tables.size > 0 ? await readRelations(database, [...tables.values()]) : []);
  }

  get isEmpty(): boolean {
    return this.#covered.size === 0;
  }

  covers(table: TableKey): boolean {
    return this.#covered.has(table);
  }

  tablesOf(oid: number): readonly TableKey[] {
    return this.#tablesByOid.get(oid) ?? [];
  }

  differingFrom(other: Coverage): TableKey[] {
    return [...this.tables.keys()].filter((table) => this.#fingerprints.get(table) !== other.#fingerprints.get(table));
  }
}
