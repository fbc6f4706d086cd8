import type { Session } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';
import { parseJson } from '../json/parse.js';
import { isJsonArray, isJsonObject, ownValue, type JsonObject, type JsonValue } from '../json/value.js';
import type { Action, TypedName } from '../model/actions/action.js';
import type { Run } from '../plan/external.js';
import { fillTemplate } from '../plan/json-template.js';
import { templateOf } from '../plan/operation/input.js';
import { checkScalars } from '../plan/operation/scalars.js';
import type { SelectedField } from '../plan/operation/select.js';
import { leaves } from './leaves.js';

function jsonIn(text: string): JsonValue {
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

/** Session variables are text, so one that fills a number, a boolean or a list is read as JSON. */
function presetValue(preset: JsonValue, { name, type }: TypedName, session: Session): JsonValue {
  if (typeof preset !== 'string' || !/^x-hasura-/i.test(preset)) return preset;
  const variable = preset.toLowerCase();
  const text = ownValue(session, variable);
  if (text === undefined) throw new RowcastError('not-found', `missing session variable: "${variable}"`);
  const accepts = type.item ? isJsonArray : ownValue(leaves, type.name)?.accepts;
  if (!accepts || accepts(text)) return text;
  const value = jsonIn(text);
  if (accepts(value)) return value;
  throw new RowcastError('validation-failed', `the session variable "${variable}" does not fit the argument "${name}"`);
}

/** Checks a call's arguments, and gives a function that makes each request's `input`. */
export function planInput(action: Action, field: SelectedField, presets: JsonObject): (run: Run) => JsonObject {
  for (const { input } of field.args) checkScalars(input);
  const template = templateOf(field.args);
  const preset = action.arguments.filter(({ name }) => Object.hasOwn(presets, name));
  return ({ variables, identity }) => {
    const given = fillTemplate(template, variables);
    const filled = preset.map((argument) => {
      return [argument.name, presetValue(presets[argument.name] ?? null, argument, identity.session)] as const;
    });
    return { ...(isJsonObject(given) && given), ...Object.fromEntries(filled) };
  };
}
