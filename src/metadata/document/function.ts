import { z } from 'zod';
import {
  anyJson,
  comment,
  graphqlName,
  identifier,
  jsonObject,
  nonEmptyText,
  optional,
  qualifiedName,
  uniqueListOf,
} from './common.js';

const customRootFields = z
  .object({ function: optional(graphqlName), function_aggregate: optional(graphqlName) })
  .refine((names) => !names.function || names.function !== names.function_aggregate, {
    error: 'the custom root fields "function" and "function_aggregate" cannot have the same name',
  });

export const functionConfigurationSchema = z.object({
  custom_name: optional(graphqlName),
  custom_root_fields: optional(customRootFields),
  exposed_as: optional(z.enum(['query', 'mutation'])),
  infer_permissions: optional(z.boolean()),
  response: optional(anyJson),
  session_argument: optional(identifier),
});

export const functionPermissionSchema = z.object({ role: nonEmptyText, argument_presets: optional(jsonObject) });

export const functionSchema = z.object({
  function: qualifiedName,
  configuration: optional(functionConfigurationSchema),
  permissions: uniqueListOf(functionPermissionSchema, 'function permissions', ({ role }) => role),
  comment,
});

export type FunctionEntry = Readonly<z.output<typeof functionSchema>>;
