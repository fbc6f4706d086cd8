import { Badge, Button, Drawer, Group, SegmentedControl, Stack, Text } from '@mantine/core';
import { Inbox, RotateCcw } from 'lucide-react';
import { refresh } from '../client/cache.js';
import { formatTime } from '../client/format.js';
import { prettyJson, stringifyJson, type JsonValue } from '../client/json.js';
import { useAction } from '../client/metadata.js';
import { usePolled } from '../client/polled.js';
import { call } from '../client/request.js';
import { useUrlState } from '../client/url-state.js';
import { CodeEditor } from '../components/code-editor.js';
import { Empty } from '../components/empty.js';
import { ErrorNote } from '../components/error-note.js';
import { CellLink, Listing, PAGE_SIZE, Snippet, useOffset, type ListingColumn } from '../components/listing.js';
import { Loaded } from '../components/loaded.js';
import { Section } from '../components/page.js';
import { counted } from '../components/words.js';
import { Attempts, MAX_ATTEMPTS, type Attempt } from './attempts.js';
import type { Trigger } from './triggers.js';

interface LoggedEvent {
  readonly id: string;
  readonly created_at: string;
  readonly payload: { readonly op?: string; readonly data?: { readonly old?: JsonValue; readonly new?: JsonValue } };
  readonly delivered: boolean;
  readonly error: boolean;
  readonly archived: boolean;
  readonly tries: number;
  readonly next_retry_at: string | null;
}

const filters = [
  { value: '', label: 'All' },
  { value: 'pending', label: 'Pending' },
  { value: 'delivered', label: 'Delivered' },
  { value: 'failed', label: 'Failed' },
] as const;

const isFinished = ({ delivered, error, archived }: LoggedEvent): boolean => delivered || error || archived;

function EventState({ delivered, error, archived, tries }: LoggedEvent) {
  if (delivered) return <Badge color="teal">Delivered</Badge>;
  if (error) return <Badge color="red">Failed</Badge>;
  if (archived) return <Badge color="gray">Archived</Badge>;
  return tries > 0 ? <Badge color="yellow">Retrying</Badge> : <Badge>Pending</Badge>;
}

function EventDetail({ source, id }: { source: string; id: string }) {
  const address = { source, event_id: id };
  const detail = usePolled<{ event: LoggedEvent; invocations: Attempt[] }>('pg_get_event_by_id', {
    ...address,
    invocation_log_limit: MAX_ATTEMPTS,
  });
  const resend = useAction(() => call('pg_redeliver_event', address).then(refresh), 'The event will be sent again');
  return (
    <Loaded query={detail}>
      {({ event, invocations }) => (
        <Stack>
          <Group gap="sm">
            <EventState {...event} />
            <Text size="sm" c="dimmed" flex={1}>
              Logged {formatTime(event.created_at)}, tried {counted(event.tries, 'time')}
              {!isFinished(event) && event.next_retry_at?.endsWith('Z') && `, due ${formatTime(event.next_retry_at)}`}
            </Text>
            {isFinished(event) && (
              <Button
                size="xs"
                leftSection={<RotateCcw size={14} />}
                loading={resend.isPending}
                onClick={() => resend.mutate()}
              >
                Send again
              </Button>
            )}
          </Group>
          <ErrorNote error={resend.error} />
          <Attempts attempts={invocations} />
          {invocations.length === 0 && <CodeEditor label="Payload" language="json" value={prettyJson(event.payload)} />}
        </Stack>
      )}
    </Loaded>
  );
}

export function Deliveries({ source, name }: Trigger) {
  const url = useUrlState();
  const { value: status, label } = url.oneOf('status', filters);
  const page = { limit: PAGE_SIZE + 1, offset: useOffset() };
  const events = usePolled<LoggedEvent[]>('pg_get_event_logs', { source, name, status: status || null, ...page });
  const open = url.get('event');
  const columns: ListingColumn<LoggedEvent>[] = [
    {
      title: 'Logged',
      cell: (event) => <CellLink to={url.linkTo({ event: event.id })}>{formatTime(event.created_at)}</CellLink>,
    },
    { title: 'State', cell: (event) => <EventState {...event} /> },
    { title: 'Operation', cell: ({ payload }) => payload.op?.toLowerCase() },
    {
      title: 'Row',
      cell: ({ payload: { data } }) => data && <Snippet>{stringifyJson(data.new ?? data.old ?? null)}</Snippet>,
    },
    { title: 'Tries', align: 'right', cell: ({ tries }) => tries },
  ];
  const filter = (
    <SegmentedControl
      aria-label="State"
      size="xs"
      data={[...filters]}
      value={status}
      onChange={(chosen) => url.set({ status: chosen, page: '' })}
    />
  );
  const empty = (
    <Empty icon={Inbox} title={status ? `No ${label.toLowerCase()} events` : 'No events yet'}>
      {status ? 'Choose “All” to see the others.' : 'Change a row of the table, and its event appears here.'}
    </Empty>
  );
  return (
    <Section title="Events" actions={filter}>
      <Loaded query={events}>
        {(items) => <Listing label="Events" columns={columns} items={items} empty={empty} />}
      </Loaded>
      <Drawer size="xl" title={`Event ${open}`} opened={open !== ''} onClose={() => url.set({ event: '' })}>
        {open && <EventDetail key={open} source={source} id={open} />}
      </Drawer>
    </Section>
  );
}
