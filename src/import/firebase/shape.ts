import { isNested, type Fields, type Value } from '../json/value.js';

export type Nested = Fields | Value[];

// No record has this many different fields.
const MAX_FIELDS = 500;
/** Numbers and dates, push ids, user ids, and UUIDs or hashes. */
const GENERATED_KEY = /^(?:\d[\d-]*|-[\w-]{19}|(?=.*\d)(?=.*[A-Z])[A-Za-z\d]{20,}|[\da-f-]{24,})$/;

/** Firebase exports an object whose keys count from 0 as an array, with null in the gaps. */
export const entriesOf = (nested: Nested): [string, Value][] =>
  nested instanceof Map
    ? [...nested]
    : nested.flatMap((item, index): [string, Value][] => (item === null ? [] : [[String(index), item]]));

export const hasGeneratedKeys = (fields: Fields): boolean =>
  fields.size > 0 && [...fields.keys()].every((key) => GENERATED_KEY.test(key));

function shareAField(values: readonly Value[]): boolean {
  const fields = values.flatMap((value) => (value instanceof Map ? [...value.keys()] : []));
  return new Set(fields).size < fields.length;
}

/**
 * Whether the objects at one path are lists, whose keys are data, or records, whose keys are the names of fields.
 * The export does not say. No value is lost either way.
 */
export function areLists(objects: readonly Nested[]): boolean {
  if (objects.some((object) => Array.isArray(object))) return true;
  const entries = objects.flatMap(entriesOf);
  const keys = [...new Set(entries.map(([key]) => key))];
  if (keys.length === 0) return false;
  if (keys.length > MAX_FIELDS || keys.every((key) => GENERATED_KEY.test(key))) return true;

  const values = entries.flatMap(([, value]) => (value === null ? [] : [value]));
  const keysVary = objects.length > 1 && keys.length * 2 > entries.length;
  // Firebase's way to write a set.
  if (values.every((value) => value === true)) return keysVary && values.length > 0;
  return values.every(isNested) && (keys.every((key) => /\d/.test(key)) || (keysVary && shareAField(values)));
}
