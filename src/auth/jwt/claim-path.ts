import type { PathSegment } from '../../errors/rowcast-error.js';
import { isJsonArray, isJsonObject, ownValue, type JsonValue } from '../../json/value.js';

export type ClaimPath = readonly PathSegment[];

const STEP = /(?:^|\.)([^\s.[\]'"$][^\s.[\]'"]*)|\.?\[(?:(\d+)|'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)")\]/gy;

/** Reads a path such as `$.user['cognito:groups'][0]`. */
export function parseJsonPath(text: string): ClaimPath | undefined {
  const steps = text.replace(/^\$/, '');
  const matches = [...steps.matchAll(STEP)];
  if (text === '' || matches.map(([step]) => step).join('') !== steps) return undefined;
  return matches.map(([, name, index, single, double]) =>
    index === undefined ? (name ?? (single ?? double ?? '').replace(/\\(.)/g, '$1')) : Number(index),
  );
}

/** Reads an RFC 6901 pointer such as `/https:~1~1hasura.io~1jwt~1claims`. */
export function parseJsonPointer(text: string): ClaimPath | undefined {
  const [root, ...steps] = text.split('/');
  return root === '' ? steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~')) : undefined;
}

export function valueAt(root: JsonValue, path: ClaimPath): JsonValue | undefined {
  return path.reduce<JsonValue | undefined>((value, step) => {
    if (isJsonArray(value)) return /^\d+$/.test(String(step)) ? value[Number(step)] : undefined;
    return isJsonObject(value) ? ownValue(value, String(step)) : undefined;
  }, root);
}
