import type { DocumentCommand } from '../command.js';
import { actionCommands } from './actions.js';
import { apiLimitCommands } from './api-limits.js';
import { cronTriggerCommands } from './cron-triggers.js';
import { endpointCommands } from './endpoints.js';
import { eventTriggerCommands } from './event-triggers.js';
import { functionCommands } from './functions.js';
import { nativeQueryCommands } from './native-queries.js';
import { permissionCommands } from './permissions.js';
import { relationshipCommands } from './relationships.js';
import { remoteRelationshipCommands } from './remote-relationships.js';
import { remoteSchemaCommands } from './remote-schemas.js';
import { settingCommands } from './settings.js';
import { sourceCommands } from './sources.js';
import { tableCommands } from './tables.js';

/**
 * Every command that is a pure function of the document, by type without `pg_`. The first word matters: after
 * `drop`, `untrack`, `delete` or `remove`, whatever stops working is a dependent, which `cascade` drops too.
 */
export const documentCommands: Readonly<Record<string, DocumentCommand>> = {
  ...sourceCommands,
  ...tableCommands,
  ...relationshipCommands,
  ...permissionCommands,
  ...functionCommands,
  ...nativeQueryCommands,
  ...eventTriggerCommands,
  ...cronTriggerCommands,
  ...actionCommands,
  ...endpointCommands,
  ...remoteSchemaCommands,
  ...remoteRelationshipCommands,
  ...apiLimitCommands,
  ...settingCommands,
};
