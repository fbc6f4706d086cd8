import { isDeepStrictEqual } from 'node:util';
import type { JsonObject } from '../../json/value.js';
import type { FunctionEntry } from '../../metadata/document/function.js';
import { invalid } from '../inconsistency.js';
import type { InheritedRoles } from '../model.js';
import type { Value } from '../predicate.js';
import type { TrackedFunction } from '../source.js';
import type { Parameter } from '../table.js';
import { valueOrSession } from '../values.js';

type Presets = ReadonlyMap<string, Value>;

function presetsOf(given: JsonObject, parameters: readonly Parameter[]): Presets {
  return new Map(
    Object.entries(given).map(([name, value = null]) => {
      const parameter = parameters.find((item) => item.name === name && item.filledWith === 'argument');
      if (!parameter) throw invalid(`a preset was given for "${name}", which is not an argument of the function`);
      return [name, valueOrSession(value, parameter.type)];
    }),
  );
}

/** An heir may do what any parent may. Two different sets of presets cannot be united, and so grant nothing. */
function inherited(parents: readonly Presets[]): Presets | undefined {
  const [first, ...others] = parents;
  const open = parents.find((presets) => presets.size === 0);
  return open ?? (others.every((other) => isDeepStrictEqual(other, first)) ? first : undefined);
}

/** Who may call a function, and with which arguments fixed. */
export function resolveCallers(
  { permissions }: FunctionEntry,
  parameters: readonly Parameter[],
  mayInfer: boolean,
  inheritedRoles: InheritedRoles,
): Pick<TrackedFunction, 'roles' | 'presets'> {
  const presets = new Map(permissions.map((item) => [item.role, presetsOf(item.argument_presets ?? {}, parameters)]));
  // An inferred permission would leave open the arguments that another role's presets close.
  if (mayInfer && [...presets.values()].every(({ size }) => size === 0)) return { roles: 'inferred' };
  for (const [heir, parents] of inheritedRoles) {
    const own = presets.get(heir) ?? inherited(parents.flatMap((parent) => presets.get(parent) ?? []));
    if (own) presets.set(heir, own);
  }
  return { roles: new Set(presets.keys()), presets };
}
