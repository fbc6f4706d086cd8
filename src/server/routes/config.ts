import type { Authenticator } from '../../auth/authenticator.js';
import type { Settings } from '../../config/settings.js';
import { jsonReply } from '../reply.js';
import type { Route } from '../route.js';
import { PUBLIC_VERSION } from './health.js';

export const configRoute = (settings: Settings, { summary }: Authenticator): Route => ({
  methods: ['GET'],
  path: '/v1alpha1/config',
  api: 'config',
  async handle(exchange) {
    await exchange.authenticateAdmin();
    return jsonReply({
      version: PUBLIC_VERSION,
      is_function_permissions_inferred: settings.inferFunctionPermissions,
      is_remote_schema_permissions_enabled: settings.remoteSchemaPermissions,
      ...summary,
      is_allow_list_enabled: settings.enableAllowList,
      live_queries: { batch_size: settings.liveBatchSize, refetch_delay: settings.liveIntervalMs / 1000 },
    });
  },
});
