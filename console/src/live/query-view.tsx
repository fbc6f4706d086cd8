import { Badge, Button, SimpleGrid, Text } from '@mantine/core';
import { Radio } from 'lucide-react';
import { Link, useParams } from 'react-router';
import { formatCount, formatSeconds, formatTime } from '../client/format.js';
import { usePolled } from '../client/polled.js';
import { ApiError } from '../client/request.js';
import { BackButton } from '../components/buttons.js';
import { CodeEditor } from '../components/code-editor.js';
import { Empty } from '../components/empty.js';
import { Figures } from '../components/figures.js';
import { Listing, PAGE_SIZE, useOffset, type ListingColumn } from '../components/listing.js';
import { Loaded } from '../components/loaded.js';
import { Page, Section } from '../components/page.js';
import { counted } from '../components/words.js';
import { formatLoad, formatRefetch, nameOf } from './query-list.js';
import type { Cohort, LiveQuery } from './replies.js';
import { WakesSection } from './wakes.js';

interface Reply {
  readonly query: LiveQuery;
  readonly cohorts: readonly Cohort[];
}

const columns: ListingColumn<Cohort>[] = [
  {
    title: 'Values',
    cell: ({ values }) => (
      <Text ff="monospace" size="xs" className="as-written">
        {values.map(({ from, value }) => `${from} = ${value ?? 'null'}`).join('\n') || 'none'}
      </Text>
    ),
  },
  {
    title: 'State',
    cell: ({ error }) =>
      error === null ? (
        <Badge color="teal">Current</Badge>
      ) : (
        <Text size="sm" c="var(--mantine-color-error)">
          {error}
        </Text>
      ),
  },
  { title: 'Subscriptions', align: 'right', cell: ({ subscriptions }) => formatCount(subscriptions) },
];

function View({ query, cohorts }: Reply) {
  const { kind, source, role, cost } = query;
  const figures = {
    Subscriptions: formatCount(query.subscriptions),
    Load: formatLoad(query),
    'Mean refetch': formatRefetch(query),
    'Slowest refetch': formatSeconds(cost.slowest_fetch_seconds),
    'Mean push delay': formatSeconds(cost.mean_push_delay_seconds),
  };
  return (
    <Page
      title={nameOf(query)}
      description={`A ${kind === 'stream' ? 'stream' : 'live query'} on ${source}, as the role ${role} has it.`}
      actions={<BackButton to="/live">All queries</BackButton>}
    >
      <Figures figures={figures} />
      <Text size="xs" c="dimmed">
        Since {formatTime(cost.since)}: {counted(cost.statements, 'statement')} have refetched{' '}
        {counted(cost.refetched_cohorts, 'cohort')}, and {counted(cost.pushes, 'result')} pushed.
      </Text>
      <WakesSection {...query.wakes} />
      <Section title="Cohorts" description="Failing ones first, then the largest.">
        <Listing label="Cohorts" columns={columns} items={cohorts} count={query.cohorts} empty={null} />
      </Section>
      <SimpleGrid cols={{ base: 1, md: 2 }}>
        <CodeEditor label="Subscription" language="text" value={query.document} />
        <CodeEditor label="SQL" language="sql" value={query.sql} />
      </SimpleGrid>
    </Page>
  );
}

export function QueryView() {
  const { id } = useParams();
  const reply = usePolled<Reply>('get_live_query', { id, limit: PAGE_SIZE, offset: useOffset() });
  if (!(reply.error instanceof ApiError && reply.error.code === 'not-exists')) {
    return <Loaded query={reply}>{(data) => <View {...data} />}</Loaded>;
  }
  return (
    <Empty
      icon={Radio}
      title="Nobody is subscribed to this query"
      action={
        <Button component={Link} to="/live" variant="default">
          See all queries
        </Button>
      }
    >
      Its subscribers have left, or are on another instance. It comes back here with the next one.
    </Empty>
  );
}
