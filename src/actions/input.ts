import type { Session } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';
import { parseJson } from '../json/parse.js';
import { isJsonArray, isJsonObject, ownValue, type JsonObject, type JsonValue } from '../json/value.js';
import type { Action, CustomTypes, TypedName, TypeReference } from '../model/actions/action.js';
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

/** Session variables are text, so one that fills a number, a boolean, a list or an input object is read as JSON. */
function acceptorOf(type: TypeReference | undefined, types: CustomTypes): ((value: JsonValue) => boolean) | undefined {
  if (!type) return undefined;
  if (type.item) return isJsonArray;
  return types.get(type.name)?.kind === 'input' ? isJsonObject : ownValue(leaves, type.name)?.accepts;
}

/** Fills in the session variables that a preset names, at any depth. Inside a JSON scalar there are no types. */
function presetValue(whole: JsonValue, argument: TypedName, types: CustomTypes, session: Session): JsonValue {
  const read = (variable: string, type: TypeReference | undefined): JsonValue => {
    const text = ownValue(session, variable);
    if (text === undefined) throw new RowcastError('not-found', `missing session variable: "${variable}"`);
    const accepts = acceptorOf(type, types);
    if (!accepts || accepts(text)) return text;
    const value = jsonIn(text);
    if (accepts(value)) return value;
    const message = `the session variable "${variable}" does not fit the argument "${argument.name}"`;
    throw new RowcastError('validation-failed', message);
  };
  const fill = (preset: JsonValue, type: TypeReference | undefined): JsonValue => {
    if (typeof preset === 'string') return /^x-hasura-/i.test(preset) ? read(preset.toLowerCase(), type) : preset;
    if (isJsonArray(preset)) return preset.map((item) => fill(item, type?.item));
    if (!isJsonObject(preset)) return preset;
    const named = type && types.get(type.name);
    const fields = named?.kind === 'input' ? named.fields : [];
    const typeOf = (key: string) => fields.find(({ name }) => name === key)?.type;
    return Object.fromEntries(Object.entries(preset).map(([key, member = null]) => [key, fill(member, typeOf(key))]));
  };
  return fill(whole, argument.type);
}

/** Checks a call's arguments, and gives a function that makes each request's `input`. */
export function planInput(action: Action, field: SelectedField, presets: JsonObject): (run: Run) => JsonObject {
  for (const { input } of field.args) checkScalars(input);
  const template = templateOf(field.args);
  const preset = action.arguments.filter(({ name }) => Object.hasOwn(presets, name));
  return ({ variables, identity }) => {
    const given = fillTemplate(template, variables);
    const filled = preset.map((argument) => {
      return [
        argument.name,
        presetValue(presets[argument.name] ?? null, argument, action.types, identity.session),
      ] as const;
    });
    return { ...(isJsonObject(given) && given), ...Object.fromEntries(filled) };
  };
}
