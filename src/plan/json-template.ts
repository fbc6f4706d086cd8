import type { PathSegment } from '../errors/rowcast-error.js';
import { isJsonArray, isJsonObject, ownValue, type JsonValue } from '../json/value.js';

/** JSON with holes for variables, so that a cached plan can pass on each request's own input. */
export type JsonTemplate =
  | { readonly kind: 'json'; readonly json: JsonValue }
  | { readonly kind: 'variable'; readonly path: readonly PathSegment[] }
  | { readonly kind: 'list'; readonly items: readonly JsonTemplate[] }
  | { readonly kind: 'object'; readonly members: readonly (readonly [string, JsonTemplate])[] };

export function childOf(value: JsonValue | undefined, step: PathSegment): JsonValue | undefined {
  if (typeof step === 'number') return isJsonArray(value) ? value[step] : undefined;
  return isJsonObject(value) ? ownValue(value, step) : undefined;
}

export function valueAt(root: JsonValue, path: readonly PathSegment[]): JsonValue | undefined {
  let value: JsonValue | undefined = root;
  for (const step of path) value = childOf(value, step);
  return value;
}

export function fillTemplate(template: JsonTemplate, variables: JsonValue): JsonValue {
  switch (template.kind) {
    case 'json':
      return template.json;
    case 'variable':
      return valueAt(variables, template.path) ?? null;
    case 'list':
      return template.items.map((item) => fillTemplate(item, variables));
    case 'object':
      return Object.fromEntries(template.members.map(([key, member]) => [key, fillTemplate(member, variables)]));
  }
}
