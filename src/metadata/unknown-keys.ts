import { z } from 'zod';
import type { PathSegment } from '../errors/rowcast-error.js';
import { isJsonObject, ownValue } from '../json/value.js';

type Schema = z.core.$ZodType;

const mayHoldKeys = (value: unknown): value is object =>
  Array.isArray(value) ? value.some(mayHoldKeys) : typeof value === 'object' && value !== null;

/** The paths of the keys in a valid `json` that parsing it with `schema` leaves out. */
export function unknownKeys(schema: Schema, json: unknown): PathSegment[][] {
  const found: PathSegment[][] = [];
  const path: PathSegment[] = [];

  const enter = (segment: PathSegment, inner: Schema, value: unknown): void => {
    path.push(segment);
    visit(inner, value);
    path.pop();
  };

  const visit = (current: Schema, value: unknown): void => {
    if (!mayHoldKeys(value)) return;
    const { def } = (current as z.core.$ZodTypes)._zod;
    if ('innerType' in def) visit(def.innerType, value);
    else if (def.type === 'lazy') visit(def.getter(), value);
    else if (def.type === 'array' && Array.isArray(value)) {
      for (const [index, item] of value.entries()) enter(index, def.element, item);
    } else if (def.type === 'record') {
      for (const [key, member] of Object.entries(value)) enter(key, def.valueType, member);
    } else if (def.type === 'union') {
      const chosen = def.options.find((option) => z.safeParse(option, value).success);
      if (chosen) visit(chosen, value);
    } else if (def.type === 'pipe') {
      if (def.in._zod.def.type === 'transform') visit(def.out, z.parse(def.in, value));
      else visit(def.in, value);
    } else if (def.type === 'object' && isJsonObject(value)) {
      for (const [key, member] of Object.entries(value)) {
        const inner = ownValue(def.shape, key) ?? def.catchall;
        if (inner) enter(key, inner, member);
        else if (member !== undefined && member !== null) found.push([...path, key]);
      }
    }
  };

  visit(schema, json);
  return found;
}
