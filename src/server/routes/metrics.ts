import { secretMatcher } from '../../auth/admin-secrets.js';
import type { MonitoringSettings } from '../../config/settings/monitoring.js';
import { RowcastError } from '../../errors/rowcast-error.js';
import type { Monitor } from '../../monitoring/monitor.js';
import type { Route } from '../route.js';

export function metricsRoute(monitor: Monitor, { metricsSecret }: MonitoringSettings): Route {
  const isSecret = metricsSecret === undefined ? () => true : secretMatcher([metricsSecret]);
  return {
    methods: ['GET'],
    path: '/v1/metrics',
    api: 'metrics',
    async handle({ headers: { authorization = '' }, response }) {
      if (!isSecret(/^bearer +(.*)/i.exec(authorization)?.[1] ?? '')) {
        response.setHeader('www-authenticate', 'Bearer');
        const message = 'send HASURA_GRAPHQL_METRICS_SECRET as "Authorization: Bearer <secret>"';
        throw new RowcastError('access-denied', message, { status: 401 });
      }
      // Loaded on first use, so that the server starts fast.
      const [{ expose }, metrics] = await Promise.all([import('../../monitoring/prometheus.js'), monitor.read()]);
      return { status: 200, ...(await expose(metrics)) };
    },
  };
}
