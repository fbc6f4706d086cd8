import { Alert, Text } from '@mantine/core';
import { Network } from 'lucide-react';
import { useState } from 'react';
import { Outlet, Route, Routes } from 'react-router';
import { formatCount, formatTime } from '../client/format.js';
import { usePolled } from '../client/polled.js';
import { Figures } from '../components/figures.js';
import { Loaded } from '../components/loaded.js';
import { Page } from '../components/page.js';
import { NotFound } from '../shell/fallbacks.js';
import { Connections } from './connections.js';
import { QueryList } from './query-list.js';
import { QueryView } from './query-view.js';
import type { Status } from './replies.js';

const tabs = [
  { label: 'Queries', to: '/live' },
  { label: 'Connections', to: '/live/connections' },
];

function Totals({ instance, mode, connections, subscriptions, queries, cohorts }: Status) {
  const [firstId] = useState(instance.id);
  const [hasMetAnother, setHasMetAnother] = useState(false);
  if (!hasMetAnother && instance.id !== firstId) setHasMetAnother(true);
  const figures = {
    Connections: formatCount(connections.websocket + connections.sse),
    Subscriptions: formatCount(subscriptions),
    Cohorts: formatCount(cohorts),
    Queries: formatCount(queries),
  };
  return (
    <>
      <Figures figures={figures} />
      <Text size="xs" c="dimmed">
        Of the instance on {instance.host}, which has run in {mode} mode since {formatTime(instance.started_at)}. Other
        instances are not counted.
      </Text>
      {hasMetAnother && (
        <Alert color="yellow" icon={<Network size={18} />} title="More than one instance has answered">
          The server has restarted, or stands behind a load balancer. To follow one instance, open its own address.
        </Alert>
      )}
    </>
  );
}

const Frame = () => (
  <Page title="Live" description="Who is subscribed, what wakes their queries, and what that costs." tabs={tabs}>
    <Loaded query={usePolled<Status>('get_live_status')}>{(status) => <Totals {...status} />}</Loaded>
    <Outlet />
  </Page>
);

export default function LivePage() {
  return (
    <Routes>
      <Route element={<Frame />}>
        <Route index element={<QueryList />} />
        <Route path="connections" element={<Connections />} />
      </Route>
      <Route path="queries/:id" element={<QueryView />} />
      <Route path="*" element={<NotFound back="/live" />} />
    </Routes>
  );
}
