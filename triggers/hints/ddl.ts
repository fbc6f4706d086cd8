import { MAX_HINTED_BYTES } from '../../src/execute/dependencies/keys.js';
import {
  ident,
  join,
  literal,
  nothing,
  qualified,
  render,
  sql,
  type QualifiedName,
  type Sql,
} from '../../src/postgres/sql.js';
import { HINTED_EVENTS, TRIGGER_PREFIX, type Relation } from './relations.js';

/** A statement with more old and new rows than this leaves a hint for the whole table. */
const MAX_ROW_VERSIONS = 200;
// `json_build_object` takes 100 arguments.
const MAX_COLUMNS = 50;

const clauses = {
  insert: (table: Sql) => sql`INSERT ON ${table} REFERENCING NEW TABLE AS new_rows`,
  update: (table: Sql) => sql`UPDATE ON ${table} REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows`,
  delete: (table: Sql) => sql`DELETE ON ${table} REFERENCING OLD TABLE AS old_rows`,
  truncate: (table: Sql) => sql`TRUNCATE ON ${table}`,
};

export const functionNameOf = ({ oid }: Relation): string => `${TRIGGER_PREFIX}${oid}`;

const functionNamed = (name: string): Sql => sql`${qualified({ schema: 'hdb_catalog', name })}()`;

/**
 * Whatever becomes of the table's columns, this cannot fail: an error leaves a hint for the whole table. The insert
 * stands outside the guarded block, where it would cost the writer a subtransaction id. `concat` prints a value without
 * running any cast that the table's owner could define.
 */
export function functionBodyOf({ keyColumns }: Relation): string {
  const members = keyColumns.slice(0, MAX_COLUMNS).map(({ name, isText }) => {
    const column = sql`changed.${ident(name)}`;
    const ifShort = sql`CASE WHEN pg_column_size(${column}) <= ${literal(MAX_HINTED_BYTES)} THEN concat(${column}) END`;
    return sql`${literal(name)}, ${isText ? ifShort : sql`concat(${column})`}`;
  });
  const collect = (...tables: Sql[]): Sql => {
    const rows = tables.map((table) => sql`SELECT json_build_object(${join(members)}) FROM ${table} AS changed`);
    return sql`FOR one_row IN ${join(rows, sql` UNION ALL `)} LOOP
        hinted := hinted || one_row;
        EXIT WHEN cardinality(hinted) > ${literal(MAX_ROW_VERSIONS)};
      END LOOP;`;
  };
  return render(sql`
DECLARE
  is_wanted boolean;
  hinted json[] := '{}';
  one_row json;
BEGIN
  BEGIN
    is_wanted := pg_sequence_last_value('hdb_catalog.rowcast_hints_wanted_until') > date_part('epoch', clock_timestamp());
    IF is_wanted IS NOT TRUE THEN
      RETURN NULL;
    ELSIF TG_OP = 'UPDATE' THEN
      ${collect(sql`old_rows`, sql`new_rows`)}
    ELSIF TG_OP = 'INSERT' THEN
      ${collect(sql`new_rows`)}
    ELSIF TG_OP = 'DELETE' THEN
      ${collect(sql`old_rows`)}
    ELSE
      hinted := NULL;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    hinted := NULL;
  END;
  IF is_wanted IS NULL OR cardinality(hinted) = 0 THEN
    RETURN NULL;
  ELSIF cardinality(hinted) > ${literal(MAX_ROW_VERSIONS)} THEN
    hinted := NULL;
  END IF;
  INSERT INTO hdb_catalog.rowcast_hints (xid, relation, keys) VALUES (pg_current_xact_id(), TG_RELID, hinted);
  RETURN NULL;
END`).text;
}

/** It runs with our rights, so that writers need none in `hdb_catalog`. Replacing it locks no table. */
export function createFunction(relation: Relation): Sql {
  const name = functionNamed(functionNameOf(relation));
  return sql`
    CREATE OR REPLACE FUNCTION ${name} RETURNS trigger LANGUAGE plpgsql
    SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS ${literal(functionBodyOf(relation))};
    REVOKE ALL ON FUNCTION ${name} FROM PUBLIC`;
}

export const dropFunction = (name: string): Sql => sql`DROP FUNCTION IF EXISTS ${functionNamed(name)} CASCADE`;

const forEachEvent = (statement: (trigger: Sql, event: keyof typeof clauses) => Sql): Sql =>
  join(
    HINTED_EVENTS.map((event) => sql`${statement(ident(TRIGGER_PREFIX + event), event)};`),
    nothing,
  );

export const dropTriggers = (table: QualifiedName): Sql =>
  forEachEvent((trigger) => sql`DROP TRIGGER IF EXISTS ${trigger} ON ${qualified(table)}`);

/** They fire even where `session_replication_role` turns other triggers off. */
export function createTriggers(relation: Relation): Sql {
  const [table, hinter] = [qualified(relation), functionNamed(functionNameOf(relation))];
  return forEachEvent(
    (trigger, event) => sql`
      CREATE TRIGGER ${trigger} AFTER ${clauses[event](table)} FOR EACH STATEMENT EXECUTE FUNCTION ${hinter};
      ALTER TABLE ONLY ${table} ENABLE ALWAYS TRIGGER ${trigger}`,
  );
}
