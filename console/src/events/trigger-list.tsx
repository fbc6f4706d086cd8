import { Badge, Group, Select, TextInput } from '@mantine/core';
import { Search, Zap } from 'lucide-react';
import { displayName } from '../client/document.js';
import { formatCount, formatSeconds } from '../client/format.js';
import { useMetadata } from '../client/metadata.js';
import { useInconsistencies } from '../client/inconsistencies.js';
import { usePolled } from '../client/polled.js';
import { useUrlState } from '../client/url-state.js';
import { NewButton } from '../components/buttons.js';
import { Empty } from '../components/empty.js';
import { ErrorNote } from '../components/error-note.js';
import { CellLink, WholeListing, type ListingColumn } from '../components/listing.js';
import { Section } from '../components/page.js';
import { Charts } from './charts.js';
import { EventsFrame } from './frame.js';
import { isAbout, operationsOf, triggerPath, triggersOf, type Trigger, type TriggerStatus } from './triggers.js';

type Row = Trigger & { readonly status?: TriggerStatus };

export function TriggerState(trigger: Trigger) {
  const { paused } = trigger.entry;
  const faults = useInconsistencies().data?.inconsistent_objects ?? [];
  if (faults.some((fault) => isAbout(trigger, fault))) return <Badge color="red">Inconsistent</Badge>;
  if (!paused) return <Badge color="teal">Running</Badge>;
  const part = paused.delivery ? 'Delivery' : 'Capture';
  return <Badge color="yellow">{paused.delivery && paused.capture ? 'Paused' : `${part} paused`}</Badge>;
}

const columns: ListingColumn<Row>[] = [
  { title: 'Trigger', cell: ({ source, name }) => <CellLink to={triggerPath(source, name)}>{name}</CellLink> },
  { title: 'Table', cell: ({ table }) => displayName(table) },
  { title: 'On', cell: operationsOf },
  { title: 'State', cell: (row) => <TriggerState {...row} /> },
  { title: 'Backlog', align: 'right', cell: ({ status }) => status && formatCount(status.pending) },
  {
    title: 'Longest wait',
    align: 'right',
    cell: ({ status }) => (status?.oldest_due_seconds ? formatSeconds(status.oldest_due_seconds) : '–'),
  },
];

function Triggers({ source, triggers }: { source: string; triggers: readonly Trigger[] }) {
  const url = useUrlState();
  const statuses = usePolled<TriggerStatus[]>('pg_get_event_trigger_status', { source });
  const wanted = url.get('find').toLowerCase();
  const rows = triggers
    .filter(({ name, table }) => `${name} ${displayName(table)}`.toLowerCase().includes(wanted))
    .map((trigger) => ({ ...trigger, status: statuses.data?.find(({ name }) => name === trigger.name) }));
  const search = (
    <TextInput
      aria-label="Find a trigger"
      placeholder="Find a trigger or table"
      leftSection={<Search size={14} />}
      defaultValue={url.get('find')}
      onChange={({ target }) => url.set({ find: target.value, page: '' })}
    />
  );
  const empty = (
    <Empty icon={Search} title="No trigger matches">
      Try another part of its name, or of its table’s.
    </Empty>
  );
  return (
    <Section title="Triggers" actions={search}>
      <ErrorNote error={statuses.error} />
      <WholeListing label="Triggers" columns={columns} items={rows} empty={empty} />
    </Section>
  );
}

export function TriggerList() {
  const url = useUrlState();
  const triggers = triggersOf(useMetadata());
  const sources = [...new Set(triggers.map(({ source }) => source))];
  const source = sources.find((name) => name === url.get('source')) ?? sources[0];
  return (
    <EventsFrame actions={<NewButton to="/events/new">New trigger</NewButton>}>
      {sources.length > 1 && (
        <Group>
          <Select
            label="Database"
            data={sources}
            value={source}
            onChange={(name) => url.set({ source: name ?? '', page: '' })}
          />
        </Group>
      )}
      {source === undefined ? (
        <Empty icon={Zap} title="There are no event triggers yet">
          Choose “New trigger” to call a webhook for each row that is inserted, updated or deleted in a table.
        </Empty>
      ) : (
        <>
          <Charts key={source} source={source} />
          <Triggers source={source} triggers={triggers.filter((trigger) => trigger.source === source)} />
        </>
      )}
    </EventsFrame>
  );
}
