import { MAX_HINTED_BYTES } from '../../src/execute/dependencies/keys.js';
import { arrayLiteral } from '../../src/model/values.js';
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
import { MAX_ROW_VERSIONS } from './stored-hint.js';

/** A write to a wider table wakes every cohort that pins one of the other columns. */
const MAX_COLUMNS = 50;

const clauses = {
  insert: (table: Sql) => sql`INSERT ON ${table} REFERENCING NEW TABLE AS new_rows`,
  update: (table: Sql) => sql`UPDATE ON ${table} REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows`,
  delete: (table: Sql) => sql`DELETE ON ${table} REFERENCING OLD TABLE AS old_rows`,
  truncate: (table: Sql) => sql`TRUNCATE ON ${table}`,
};

export const functionNameOf = ({ oid }: Relation): string => `${TRIGGER_PREFIX}${oid}`;

const functionNamed = (name: string): Sql => sql`${qualified({ schema: 'hdb_catalog', name })}()`;

const isWanted = sql`pg_sequence_last_value('hdb_catalog.rowcast_hints_wanted_until') > date_part('epoch', clock_timestamp())`;

/**
 * Whatever becomes of the table's columns, this cannot fail: an error leaves a hint for the whole table. The insert
 * stands outside the guarded block, where it would cost the writer a subtransaction id. Printing a record runs no cast
 * that the table's owner could define. Each expression here is set up anew in every transaction, so there are few.
 */
export function functionBodyOf({ keyColumns }: Relation): string {
  const columns = keyColumns.slice(0, MAX_COLUMNS);
  const fields = columns.map(({ name, isText }) => {
    const column = sql`changed.${ident(name)}`;
    return isText
      ? sql`CASE WHEN pg_column_size(${column}) <= ${literal(MAX_HINTED_BYTES)} THEN ${column} END`
      : column;
  });
  const collect = (...tables: Sql[]): Sql => {
    const rows = tables.map((table) => sql`SELECT ROW(${join(fields)})::text FROM ${table} AS changed`);
    return sql`hinted := ARRAY(${join(rows, sql` UNION ALL `)} LIMIT ${literal(MAX_ROW_VERSIONS + 1)});`;
  };
  return render(sql`
DECLARE
  hinted text[];
BEGIN
  BEGIN
    IF (${isWanted}) IS NOT TRUE THEN
      RETURN NULL;
    ELSIF TG_OP = 'UPDATE' THEN
      ${collect(sql`old_rows`, sql`new_rows`)}
    ELSIF TG_OP = 'INSERT' THEN
      ${collect(sql`new_rows`)}
    ELSIF TG_OP = 'DELETE' THEN
      ${collect(sql`old_rows`)}
    END IF;
  EXCEPTION WHEN OTHERS THEN
    BEGIN
      PERFORM ${isWanted};
    EXCEPTION WHEN OTHERS THEN
      RETURN NULL;
    END;
  END;
  INSERT INTO hdb_catalog.rowcast_hints (xid, relation, columns, keys)
  SELECT pg_current_xact_id(), TG_RELID, ${literal(arrayLiteral(columns.map(({ name }) => name)))}, hinted
  WHERE hinted IS NULL OR cardinality(hinted) > 0;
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
