import type { JsonObject } from '../json/value.js';
import { isAsynchronous, type Action } from '../model/actions/action.js';
import { outputEntry, type FieldConfig, type OutputEntry } from '../schema/meaning.js';
import type { OperationType, RoleSchema, SchemaExtension } from '../schema/role-schema.js';
import { idType, planRecord, planResult, resultType, type Backlog } from './asynchronous.js';
import type { Handlers } from './handler.js';
import { planCall } from './synchronous.js';
import { RoleTypes } from './types.js';

type PlanResolver = NonNullable<FieldConfig['extensions']>['planResolver'];

/** Adds to each role's schema the actions that the role may call. */
export function actionFeature(handlers: Handlers, backlog: Backlog): SchemaExtension {
  const roleTypes = new WeakMap<RoleSchema, RoleTypes>();

  function callField(action: Action, presets: JsonObject, types: RoleTypes): OutputEntry {
    const open = action.arguments.filter(({ name }) => !Object.hasOwn(presets, name));
    const details = { description: action.description, args: open.map((argument) => types.input(argument)) };
    const planResolver: PlanResolver = isAsynchronous(action)
      ? (field, context) => planRecord(action, presets, field, context, backlog)
      : (field, context) => planCall(action, presets, field, context, handlers);
    const type = types.output(isAsynchronous(action) ? idType : action.output);
    return outputEntry(action.name, { planResolver }, type, details);
  }

  function resultField(action: Action, types: RoleTypes): OutputEntry {
    const args = [types.input({ name: 'id', type: idType, description: `id of the action: "${action.name}"` })];
    const planResolver: PlanResolver = (field, context) => planResult(action, field, context, backlog);
    const details = { description: action.description, args };
    return outputEntry(action.name, { planResolver }, resultType(action, types), details);
  }

  function fieldsOf(action: Action, schema: RoleSchema, operation: OperationType): OutputEntry[] {
    const presets = action.roles.get(schema.grantee.role);
    // Relay's queries are connections and nodes, and its `PageInfo` is a name that query actions often take.
    if (!presets || (schema.api === 'relay' && action.definition.type === 'query')) return [];
    const types = roleTypes.get(schema) ?? new RoleTypes(schema, action.types);
    roleTypes.set(schema, types);
    if (operation === action.definition.type) return [callField(action, presets, types)];
    return isAsynchronous(action) ? [resultField(action, types)] : [];
  }

  return {
    rootFields: (schema, operation) =>
      [...schema.model.actions.values()].flatMap((action) => fieldsOf(action, schema, operation)),
  };
}
