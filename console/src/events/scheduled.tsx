import { Badge, Drawer, SegmentedControl } from '@mantine/core';
import { CalendarClock, X } from 'lucide-react';
import { refresh } from '../client/cache.js';
import { formatTime } from '../client/format.js';
import { stringifyJson, type JsonValue } from '../client/json.js';
import { usePolled } from '../client/polled.js';
import { call } from '../client/request.js';
import { useUrlState } from '../client/url-state.js';
import { confirm } from '../components/confirm.js';
import { Empty } from '../components/empty.js';
import { IconButton } from '../components/icon-button.js';
import { CellLink, Listing, PAGE_SIZE, Snippet, useOffset, type ListingColumn } from '../components/listing.js';
import { Loaded } from '../components/loaded.js';
import { Section } from '../components/page.js';
import { Attempts, MAX_ATTEMPTS, type Attempt } from './attempts.js';

const states = {
  scheduled: { label: 'Scheduled', color: 'indigo' },
  locked: { label: 'Sending', color: 'indigo' },
  delivered: { label: 'Delivered', color: 'teal' },
  error: { label: 'Failed', color: 'red' },
  dead: { label: 'Missed', color: 'gray' },
};

const filters = [
  { value: 'upcoming', label: 'Upcoming', status: ['scheduled', 'locked'] },
  { value: 'delivered', label: 'Delivered', status: ['delivered'] },
  { value: 'failed', label: 'Failed', status: ['error', 'dead'] },
] as const;

interface ScheduledEvent {
  readonly id: string;
  readonly scheduled_time: string;
  readonly status: keyof typeof states;
  readonly tries: number;
  readonly webhook_conf?: JsonValue;
  readonly comment?: string | null;
}

type Schedule = { readonly type: 'one_off' } | { readonly type: 'cron'; readonly trigger_name: string };

const oneOffColumns: ListingColumn<ScheduledEvent>[] = [
  {
    title: 'Webhook',
    cell: ({ webhook_conf: url = '' }) => <Snippet>{typeof url === 'string' ? url : stringifyJson(url)}</Snippet>,
  },
  { title: 'Comment', cell: ({ comment }) => comment },
];

const askToCancel = (type: Schedule['type'], { id, scheduled_time }: ScheduledEvent): void =>
  confirm({
    title: 'Cancel this event?',
    body: `The webhook will not be called at ${formatTime(scheduled_time)}.`,
    verb: 'Cancel the event',
    action: () => call('delete_scheduled_event', { type, event_id: id }).then(refresh),
    done: 'Cancelled',
  });

function AttemptsOf({ type, id }: { type: Schedule['type']; id: string }) {
  const args = { type, event_id: id, limit: MAX_ATTEMPTS };
  const attempts = usePolled<{ invocations: Attempt[] }>('get_scheduled_event_invocations', args);
  return <Loaded query={attempts}>{({ invocations }) => <Attempts attempts={invocations} />}</Loaded>;
}

/** The server lists events in the order of their times, so past ones are paged from the end. */
function useEvents(schedule: Schedule, { value, status }: (typeof filters)[number]) {
  const skipped = useOffset();
  const filter = { ...schedule, status };
  const counting = usePolled<{ count: number }>('get_scheduled_events', { ...filter, limit: 0, get_rows_count: true });
  const count = counting.data?.count ?? 0;
  const limit = Math.max(0, Math.min(PAGE_SIZE, count - skipped));
  const offset = value === 'upcoming' ? skipped : Math.max(0, count - skipped - limit);
  const page = usePolled<{ events: ScheduledEvent[] }>('get_scheduled_events', { ...filter, limit, offset });
  const events = page.data?.events ?? [];
  return { counting, page, events: value === 'upcoming' ? events : events.toReversed() };
}

/** `hint` says how an event comes to be here. */
export function ScheduledEvents({ schedule, hint }: { schedule: Schedule; hint: string }) {
  const url = useUrlState();
  const filter = url.oneOf('status', filters);
  const { counting, page, events } = useEvents(schedule, filter);
  const open = url.get('event');
  const columns: ListingColumn<ScheduledEvent>[] = [
    {
      title: 'Due',
      cell: (event) => <CellLink to={url.linkTo({ event: event.id })}>{formatTime(event.scheduled_time)}</CellLink>,
    },
    { title: 'State', cell: ({ status }) => <Badge color={states[status].color}>{states[status].label}</Badge> },
    ...(schedule.type === 'one_off' ? oneOffColumns : []),
    { title: 'Tries', align: 'right', cell: ({ tries }) => tries },
  ];
  if (filter.value === 'upcoming') {
    const cell = (event: ScheduledEvent) => (
      <IconButton icon={X} label="Cancel this event" onClick={() => askToCancel(schedule.type, event)} />
    );
    columns.push({ title: 'Cancel', align: 'right', cell });
  }
  const choice = (
    <SegmentedControl
      aria-label="State"
      size="xs"
      data={[...filters]}
      value={filter.value}
      onChange={(status) => url.set({ status, page: '' })}
    />
  );
  const empty = (
    <Empty icon={CalendarClock} title={`No ${filter.value} events`}>
      {hint}
    </Empty>
  );
  return (
    <Section title="Events" actions={choice}>
      <Loaded query={counting}>
        {({ count }) => (
          <Loaded query={page}>
            {() => (
              <Listing label="Events" columns={columns} items={events} count={count} empty={count === 0 && empty} />
            )}
          </Loaded>
        )}
      </Loaded>
      <Drawer size="xl" title={`Event ${open}`} opened={open !== ''} onClose={() => url.set({ event: '' })}>
        {open && <AttemptsOf key={open} type={schedule.type} id={open} />}
      </Drawer>
    </Section>
  );
}
