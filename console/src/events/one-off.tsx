import { useNavigate } from 'react-router';
import { refresh } from '../client/cache.js';
import type { JsonObject } from '../client/json.js';
import { call } from '../client/request.js';
import { NewButton } from '../components/buttons.js';
import { Page } from '../components/page.js';
import { DraftForm } from '../forms/draft.js';
import { JsonField, Row, TextField } from '../forms/fields.js';
import { EventsFrame } from './frame.js';
import { ScheduledEvents } from './scheduled.js';
import { momentOf } from './trigger-dialogs.js';
import { WebhookSection } from './webhook-section.js';

export const OneOffList = () => (
  <EventsFrame actions={<NewButton to="/events/new-one-off">New one-off event</NewButton>}>
    <ScheduledEvents
      schedule={{ type: 'one_off' }}
      hint="Choose “New one-off event” to call a webhook once, at a time that you set."
    />
  </EventsFrame>
);

export function NewOneOff() {
  const navigate = useNavigate();
  async function save(draft: JsonObject): Promise<void> {
    await call('create_scheduled_event', { ...draft, schedule_at: momentOf(draft.schedule_at) });
    await refresh();
    await navigate('/events/one-off');
  }
  return (
    <Page title="New one-off event" description="Calls a webhook once.">
      <DraftForm initial={{}} save={save} verb="Schedule event" done="Scheduled">
        <Row>
          <TextField
            path="schedule_at"
            type="datetime-local"
            label="Time"
            required
            description="In your own time zone."
          />
          <TextField path="comment" label="Comment" />
        </Row>
        <JsonField path="payload" label="Payload" placeholder='{ "order": 7 }' minHeight={80} />
        <WebhookSection of="schedule" />
      </DraftForm>
    </Page>
  );
}
