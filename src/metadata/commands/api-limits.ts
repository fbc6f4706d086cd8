import { documentCommand, type DocumentCommand } from '../command.js';
import { apiLimitsSchema } from '../document/api-limits.js';

export const apiLimitCommands = {
  set_api_limits: documentCommand(apiLimitsSchema, (document, limits) => ({ ...document, api_limits: limits })),
  remove_api_limits: (document) => ({ ...document, api_limits: undefined }),
} satisfies Record<string, DocumentCommand>;
