import { CalendarClock } from 'lucide-react';
import { Route, Routes, useNavigate, useParams } from 'react-router';
import type { JsonObject } from '../client/json.js';
import { changeMetadata, useCall } from '../client/metadata.js';
import { pathTo } from '../client/paths.js';
import { DeleteButton, NewButton } from '../components/buttons.js';
import { Empty } from '../components/empty.js';
import { CellLink, Snippet, WholeListing, type ListingColumn } from '../components/listing.js';
import { Loaded } from '../components/loaded.js';
import { Page } from '../components/page.js';
import { DraftForm, useDraft } from '../forms/draft.js';
import { JsonField, Row, TextField, textOf } from '../forms/fields.js';
import { TransformSection } from '../forms/transform.js';
import { NotFound } from '../shell/fallbacks.js';
import { EventsFrame } from './frame.js';
import { ScheduledEvents } from './scheduled.js';
import { WebhookSection } from './webhook-section.js';

interface CronTrigger extends JsonObject {
  readonly name: string;
  readonly schedule: string;
  readonly time_zone?: string;
  readonly webhook: string;
  readonly comment?: string;
}

// The export leaves out those without `include_in_metadata`.
const useCronTriggers = () => useCall<{ cron_triggers: CronTrigger[] }>('get_cron_triggers');

const cronPath = (name: string): string => pathTo('events', 'cron', name);

const columns: ListingColumn<CronTrigger>[] = [
  { title: 'Trigger', cell: ({ name }) => <CellLink to={cronPath(name)}>{name}</CellLink> },
  { title: 'Schedule', cell: ({ schedule }) => <Snippet>{schedule}</Snippet> },
  { title: 'Time zone', cell: ({ time_zone = 'UTC' }) => time_zone },
  { title: 'Webhook', cell: ({ webhook }) => <Snippet>{webhook}</Snippet> },
  { title: 'Comment', cell: ({ comment }) => comment },
];

export function CronList() {
  const empty = (
    <Empty icon={CalendarClock} title="There are no cron triggers yet">
      Choose “New cron trigger” to call a webhook on a schedule, such as every night.
    </Empty>
  );
  return (
    <EventsFrame actions={<NewButton to="/events/new-cron">New cron trigger</NewButton>}>
      <Loaded query={useCronTriggers()}>
        {({ cron_triggers }) => (
          <WholeListing label="Cron triggers" columns={columns} items={cron_triggers} empty={empty} />
        )}
      </Loaded>
    </EventsFrame>
  );
}

function CronFields({ isNew }: { isNew: boolean }) {
  const { get } = useDraft();
  const sample = {
    id: '01a29940-bd9b-41eb-933a-87bb612c9a7c',
    name: textOf(get('name')),
    scheduled_time: '2030-01-31T09:00:00Z',
    payload: get('payload') ?? null,
  };
  return (
    <>
      <Row>
        <TextField path="name" label="Name" required readOnly={!isNew} placeholder="nightly_report" />
        <TextField
          path="schedule"
          label="Schedule"
          required
          placeholder="0 3 * * *"
          description="Minute, hour, day, month and weekday."
        />
        <TextField path="time_zone" label="Time zone" placeholder="UTC" description="Such as Europe/Berlin." />
      </Row>
      <TextField path="comment" label="Comment" />
      <JsonField path="payload" label="Payload" placeholder='{ "report": "sales" }' minHeight={80} />
      <WebhookSection of="schedule" />
      <TransformSection path="request_transform" urlPath="webhook" sample={sample} />
    </>
  );
}

export function NewCron() {
  const navigate = useNavigate();
  async function save(args: JsonObject): Promise<void> {
    await changeMetadata({ type: 'create_cron_trigger', args });
    await navigate(cronPath(textOf(args.name)));
  }
  return (
    <Page title="New cron trigger" description="Calls a webhook on a schedule.">
      <DraftForm initial={{}} save={save} verb="Create cron trigger" done="Created">
        <CronFields isNew />
      </DraftForm>
    </Page>
  );
}

function View({ trigger }: { trigger: CronTrigger }) {
  const { name, schedule, time_zone = 'UTC', webhook } = trigger;
  const tabs = [
    { label: 'Events', to: cronPath(name) },
    { label: 'Definition', to: `${cronPath(name)}/edit` },
  ];
  const remove = (
    <DeleteButton
      what={`the cron trigger “${name}”`}
      commands={{ type: 'delete_cron_trigger', args: { name } }}
      back="/events/cron"
    >
      Its upcoming events are never sent.
    </DeleteButton>
  );
  const save = (draft: JsonObject) =>
    changeMetadata({ type: 'create_cron_trigger', args: { ...draft, replace: true } });
  const form = (
    <DraftForm initial={trigger} save={save} verb="Save cron trigger" done="Saved">
      <CronFields isNew={false} />
    </DraftForm>
  );
  const events = (
    <ScheduledEvents
      schedule={{ type: 'cron', trigger_name: name }}
      hint="Events appear here as the schedule goes on."
    />
  );
  return (
    <Page title={name} description={`At ${schedule} in ${time_zone}, calls ${webhook}`} tabs={tabs} actions={remove}>
      <Routes>
        <Route path="edit" element={form} />
        <Route path="*" element={events} />
      </Routes>
    </Page>
  );
}

export function CronView() {
  const { name } = useParams();
  const triggers = useCronTriggers();
  const trigger = triggers.data?.cron_triggers.find((found) => found.name === name);
  const missing = !triggers.isFetching && <NotFound what="cron trigger" back="/events/cron" />;
  return <Loaded query={triggers}>{() => (trigger ? <View key={name} trigger={trigger} /> : missing)}</Loaded>;
}
