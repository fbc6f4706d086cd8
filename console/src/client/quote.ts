import type { QualifiedName } from './document.js';

export const ident = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export const qualified = ({ schema, name }: QualifiedName): string => `${ident(schema)}.${ident(name)}`;

/** Reads the same whatever `standard_conforming_strings` is. */
export function literal(text: string | null): string {
  if (text === null) return 'NULL';
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}
