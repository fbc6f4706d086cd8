import { z } from 'zod';
import { RowcastError } from '../../errors/rowcast-error.js';
import { documentCommand, type DocumentCommand } from '../command.js';
import { comment, nonEmptyText, optional, qualifiedName, quoted, sameName, sourceName } from '../document/common.js';
import { functionConfigurationSchema, functionPermissionSchema } from '../document/function.js';
import { findFunction, updateFunction, updateSource, without } from '../edit.js';
import { orBareName } from './tables.js';

const functionAddress = z.object({ source: sourceName, function: qualifiedName });
const configured = functionAddress.extend({ configuration: optional(functionConfigurationSchema) });
const roleAddress = functionAddress.extend({ role: nonEmptyText });

export const functionCommands = {
  track_function: documentCommand(
    orBareName('function', configured.extend({ comment })),
    (document, { source, ...added }) =>
      updateSource(document, source, (entry) => {
        if (entry.functions.some((tracked) => sameName(tracked.function, added.function))) {
          throw new RowcastError('already-tracked', `function already tracked: ${quoted(added.function)}`);
        }
        if (!added.configuration && entry.tables.some(({ table }) => sameName(table, added.function))) {
          throw new RowcastError('not-supported', `table with name ${quoted(added.function)} already exists`);
        }
        return { ...entry, functions: [...entry.functions, { ...added, permissions: [] }] };
      }),
  ),

  untrack_function: documentCommand(orBareName('function', functionAddress), (document, args) =>
    updateSource(document, args.source, (source) => ({
      ...source,
      functions: without(source.functions, findFunction(source, args.function)),
    })),
  ),

  set_function_customization: documentCommand(configured, (document, args) =>
    updateFunction(document, args, (entry) => ({ ...entry, configuration: args.configuration })),
  ),

  create_function_permission: documentCommand(
    functionAddress.extend(functionPermissionSchema.shape),
    (document, args) =>
      updateFunction(document, args, (entry) => {
        if (entry.permissions.some(({ role }) => role === args.role)) {
          const message = `permission of role "${args.role}" already exists for function ${quoted(args.function)}`;
          throw new RowcastError('already-exists', `${message} in source: "${args.source}"`);
        }
        return {
          ...entry,
          permissions: [...entry.permissions, { role: args.role, argument_presets: args.argument_presets }],
        };
      }),
  ),

  drop_function_permission: documentCommand(roleAddress, (document, args) =>
    updateFunction(document, args, (entry) => {
      const permission = entry.permissions.find(({ role }) => role === args.role);
      if (!permission) {
        const message = `permission of role "${args.role}" does not exist for function ${quoted(args.function)}`;
        throw new RowcastError('not-exists', `${message} in source: "${args.source}"`);
      }
      return { ...entry, permissions: without(entry.permissions, permission) };
    }),
  ),
} satisfies Record<string, DocumentCommand>;
