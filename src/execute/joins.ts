import { parseJson } from '../json/parse.js';
import { stringifyJson } from '../json/stringify.js';
import { isJsonArray, isJsonObject, ownValue, type JsonObject, type JsonValue } from '../json/value.js';
import type { Join, Run } from '../plan/external.js';

function objectsAt(value: JsonValue | undefined, path: readonly string[]): JsonObject[] {
  if (isJsonArray(value)) return value.flatMap((item) => objectsAt(item, path));
  if (!isJsonObject(value)) return [];
  const [key, ...rest] = path;
  return key === undefined ? [value] : objectsAt(ownValue(value, key), rest);
}

/** Replaces the keys that one join left in `data` by what it fetches for them, asking once for each distinct key. */
async function applyJoin(data: JsonValue, join: Join, run: Run): Promise<void> {
  const [field = ''] = join.responsePath.slice(-1);
  const waiting = new Map<string, { key: JsonObject; holders: JsonObject[] }>();
  for (const holder of objectsAt(data, join.responsePath.slice(0, -1))) {
    const key = ownValue(holder, field);
    if (!isJsonObject(key)) continue;
    const text = stringifyJson(key);
    const entry = waiting.get(text) ?? { key, holders: [] };
    waiting.set(text, entry);
    entry.holders.push(holder);
  }
  if (waiting.size === 0) return;
  const entries = [...waiting.values()];
  const values = await join.fetch(
    entries.map(({ key }) => key),
    run,
  );
  entries.forEach(({ holders }, index) => {
    for (const holder of holders) Object.defineProperty(holder, field, { value: values[index] ?? null });
  });
}

/** Fills in remote relationships. Only responses that have any are parsed. */
export async function applyJoins(text: string, joins: readonly Join[], run: Run): Promise<string> {
  if (joins.length === 0) return text;
  const data = parseJson(text);
  for (const depth of new Set(joins.map(({ responsePath }) => responsePath.length))) {
    const level = joins.filter(({ responsePath }) => responsePath.length === depth);
    await Promise.all(level.map((join) => applyJoin(data, join, run)));
  }
  return stringifyJson(data);
}
