import type { PathSegment } from '../errors/rowcast-error.js';
import { parseJson } from '../json/parse.js';
import { isJsonArray, isJsonObject, ownValue, RawJson, type JsonObject, type JsonValue } from '../json/value.js';
import { nameOf } from './share.js';

type Part = JsonValue | undefined;

/** The keys of a stored document that we do not know, such as those of a newer release, arranged as they lie in it. */
export interface StrayKeys {
  readonly own: Map<string, Part>;
  /** By key, or in a list by each item's name, since items move. */
  readonly inside: Map<PathSegment, StrayKeys>;
}

const none = (): StrayKeys => ({ own: new Map(), inside: new Map() });

const placeOf = (item: Part, index: number): PathSegment => nameOf(item) ?? index;

/** Tables are exported as text. */
const placed = (list: readonly JsonValue[]): [PathSegment, JsonValue][] =>
  list.map((written, index) => {
    const item = written instanceof RawJson ? parseJson(written.text) : written;
    return [placeOf(item, index), item];
  });

function note(strays: StrayKeys, part: Part, [step, ...rest]: readonly PathSegment[]): void {
  const enter = (place: PathSegment, member: Part): void => {
    const inner = strays.inside.get(place) ?? none();
    strays.inside.set(place, inner);
    note(inner, member, rest);
  };
  if (isJsonArray(part) && typeof step === 'number') enter(placeOf(part[step], step), part[step]);
  else if (isJsonObject(part) && typeof step === 'string') {
    if (rest.length === 0) strays.own.set(step, ownValue(part, step));
    else enter(step, ownValue(part, step));
  }
}

export function strayKeysAt(stored: JsonValue, paths: readonly (readonly PathSegment[])[]): StrayKeys | undefined {
  const strays = none();
  for (const path of paths) note(strays, stored, path);
  return paths.length > 0 ? strays : undefined;
}

/** Without those whose owner is gone, so that a later object of the same name does not inherit them. */
export function stillHeld(part: Part, strays: StrayKeys): StrayKeys {
  const members = isJsonArray(part) ? placed(part) : Object.entries(isJsonObject(part) ? part : {});
  const held = members.flatMap(([place, member]) => {
    const inner = strays.inside.get(place);
    return inner ? [[place, stillHeld(member, inner)] as const] : [];
  });
  return { own: strays.own, inside: new Map(held) };
}

/** Puts each key back into the object that held it, if the export still has that. */
export function withStrayKeys(exported: JsonObject, strays: StrayKeys | undefined): JsonObject {
  if (!strays) return exported;
  const members = Object.entries(exported).map(
    ([key, member]) => [key, restore(member, strays.inside.get(key))] as const,
  );
  return Object.fromEntries([...members, ...strays.own]);
}

function restore(part: Part, strays: StrayKeys | undefined): Part {
  if (!strays) return part;
  if (isJsonObject(part)) return withStrayKeys(part, strays);
  if (!isJsonArray(part)) return part;
  return placed(part).map(([place, item]) => restore(item, strays.inside.get(place)) ?? null);
}
