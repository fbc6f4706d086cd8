import { readFileSync } from 'node:fs';
import { RowcastError } from '../errors/rowcast-error.js';

class Bound {
  constructor(readonly value: unknown) {}
}

type Part = string | Bound | Fragment;

class Fragment {
  readonly #parts: readonly Part[];

  constructor(parts: readonly Part[]) {
    this.#parts = parts;
  }

  writeTo(text: string[], values: unknown[]): void {
    for (const part of this.#parts) {
      if (typeof part === 'string') text.push(part);
      else if (part instanceof Bound) text.push(`$${values.push(part.value)}`);
      else part.writeTo(text, values);
    }
  }
}

/** A piece of SQL. Only this module can make one, so a string never becomes one by accident. */
export type Sql = Fragment;

export type QualifiedName = Readonly<{ schema: string; name: string }>;

export function sql(text: TemplateStringsArray, ...holes: Sql[]): Sql {
  const parts: Part[] = [];
  text.forEach((piece, index) => {
    const hole = holes[index];
    if (hole) parts.push(piece, hole);
    else parts.push(piece);
  });
  return new Fragment(parts);
}

function withoutNul(text: string): string {
  // The protocol ends a statement's text at the first NUL.
  if (text.includes('\0')) throw new RowcastError('data-exception', 'SQL text cannot hold a NUL character');
  return text;
}

export const param = (value: unknown): Sql => new Fragment([new Bound(value)]);

/** `$n`, for a statement whose values are bound later. Not to be mixed with `param`. */
export const placeholder = (position: number): Sql => new Fragment([`$${position}`]);

export const ident = (name: string): Sql => new Fragment([`"${withoutNul(name).replaceAll('"', '""')}"`]);

export const qualified = ({ schema, name }: QualifiedName): Sql => sql`${ident(schema)}.${ident(name)}`;

/** A quoted constant, for DDL and other places that take no parameter. */
export function literal(value: string | number): Sql {
  if (typeof value === 'number') return new Fragment([Number.isFinite(value) ? ` ${value}` : `'${value}'`]);
  const quoted = `'${withoutNul(value).replaceAll("'", "''")}'`;
  return new Fragment([value.includes('\\') ? ` E${quoted.replaceAll('\\', '\\\\')}` : quoted]);
}

export function join(pieces: readonly Sql[], separator: Sql = sql`, `): Sql {
  return new Fragment(pieces.flatMap((piece, index) => (index === 0 ? [piece] : [separator, piece])));
}

export const nothing: Sql = new Fragment([]);

/** SQL that an admin wrote as SQL: `run_sql`, migrations, native queries and columns' formulas. Never a value or a name. */
export const adminSql = (text: string): Sql => new Fragment([withoutNul(text)]);

/** One of our own `.sql` files. */
export const sqlFile = (url: URL): Sql => new Fragment([readFileSync(url, 'utf8')]);

export function render(statement: Sql): { text: string; values: unknown[] } {
  const text: string[] = [];
  const values: unknown[] = [];
  statement.writeTo(text, values);
  return { text: text.join(''), values };
}
