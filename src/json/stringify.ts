import { RawJson } from './value.js';

function holdsRawJson(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return value instanceof RawJson || (Array.isArray(value) ? value : Object.values(value)).some(holdsRawJson);
}

function write(value: unknown): string {
  if (typeof value !== 'object' || value === null || value instanceof Date) return JSON.stringify(value ?? null);
  if (value instanceof RawJson) return value.text;
  if (Array.isArray(value)) return `[${value.map(write).join(',')}]`;
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${write(member)}`).join(',')}}`;
}

/** `JSON.stringify` that writes exact numbers and raw JSON as they stand. */
export const stringifyJson = (value: unknown): string =>
  holdsRawJson(value) ? write(value) : JSON.stringify(value ?? null);
