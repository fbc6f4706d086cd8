import { RowcastError } from '../errors/rowcast-error.js';
import { ident, join, literal, qualified, sql, type Sql } from '../postgres/sql.js';

/** Runs a statement and gives its rows as text. */
export type ReadRows = (statement: Sql) => Promise<string[][]>;

/** Carriage returns are escaped, since reading a file turns them into line feeds. */
const asConstant = (column: Sql): Sql => sql`
  CASE WHEN strpos(${column}::text, chr(13)) > 0
    THEN regexp_replace(replace(quote_literal(${column}), chr(13), chr(92) || 'r'), '^E?', 'E')
    ELSE quote_nullable(${column}) END`;

/** SQL that puts a table's present rows back, and moves its sequences past them. `name` is read as SQL reads it. */
export async function dumpRows(name: string, read: ReadRows): Promise<string> {
  const columns = await read(sql`
    SELECT nspname, relname, attname, format('%I.%I', nspname, relname), quote_ident(attname),
           coalesce(pg_get_serial_sequence(attrelid::regclass::text, attname), '')
    FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE attrelid = to_regclass(${literal(name)}) AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    ORDER BY attnum`);
  const [schema, table, , quotedTable] = columns[0] ?? [];
  if (schema === undefined || table === undefined) throw new RowcastError('not-exists', `there is no table ${name}`);
  const from = qualified({ schema, name: table });

  const values = columns.map(([, , column = '']) => asConstant(ident(column)));
  const rows = await read(sql`SELECT array_to_string(ARRAY[${join(values)}], ', ') FROM ${from}`);
  const insert = `INSERT INTO ${quotedTable ?? ''} (${columns.map((column) => column[4]).join(', ')}) OVERRIDING SYSTEM VALUE VALUES`;
  // One statement, so that rows which refer to each other can come in any order.
  const statements = rows.length > 0 ? [`${insert}\n${rows.map(([row = '']) => `  (${row})`).join(',\n')};\n`] : [];
  for (const [, , , , column = '', sequence = ''] of columns.filter((each) => each[5])) {
    statements.push(`SELECT setval('${sequence.replaceAll("'", "''")}', max(${column})) FROM ${quotedTable ?? ''};\n`);
  }
  return statements.join('');
}
