import { Text } from '@mantine/core';
import type { ComponentProps, ReactNode } from 'react';
import { refresh } from '../client/cache.js';
import type { JsonObject, JsonValue } from '../client/json.js';
import { announce, changeMetadata } from '../client/metadata.js';
import { call } from '../client/request.js';
import { openDialog } from '../components/form.js';
import { counted } from '../components/words.js';
import { DraftForm, faultAt } from '../forms/draft.js';
import { CheckField, JsonField, SelectField, TextField, textOf } from '../forms/fields.js';
import type { Trigger } from './triggers.js';

function openForm(title: string, form: Omit<ComponentProps<typeof DraftForm>, 'children'>, fields: ReactNode): void {
  openDialog(title, (close) => (
    <DraftForm {...form} isInDialog save={(draft) => form.save(draft).then(close)}>
      {fields}
    </DraftForm>
  ));
}

/** The moment that a field of local time names. */
export const momentOf = (local: JsonValue | undefined): string | undefined =>
  local ? new Date(textOf(local)).toISOString() : undefined;

const replayable = [
  { value: 'failed', label: 'Failed' },
  { value: 'delivered', label: 'Delivered' },
  { value: 'processed', label: 'Failed and delivered' },
];

export function askToReplay({ source, name }: Trigger): void {
  async function save({ status, from, to }: JsonObject): Promise<void> {
    const args = { source, name, status, from: momentOf(from), to: momentOf(to) };
    const { count } = await call<{ count: number }>('pg_replay_events', args);
    announce(`${counted(count, 'event')} will be sent again`);
    await refresh();
  }
  openForm(
    `Replay the events of “${name}”?`,
    { initial: { status: 'failed' }, save, verb: 'Replay events' },
    <>
      <Text size="sm">The webhook gets each of them again, with the same id and a fresh count of retries.</Text>
      <SelectField path="status" label="Events that are" data={replayable} />
      <TextField
        path="from"
        type="datetime-local"
        label="Logged from"
        description="Leave it empty to start with the oldest."
      />
      <TextField path="to" type="datetime-local" label="Logged before" description="Leave it empty to go up to now." />
    </>,
  );
}

export function askToPause({ source, name }: Trigger): void {
  async function save({ delivery = false, capture = false }: JsonObject): Promise<void> {
    if (!delivery && !capture) throw faultAt('delivery', 'Choose what to pause.');
    await changeMetadata({ type: 'pg_pause_event_trigger', args: { source, name, delivery, capture } });
  }
  openForm(
    `Pause “${name}”?`,
    { initial: { delivery: true }, save, verb: 'Pause trigger', done: 'Paused' },
    <>
      <CheckField path="delivery" label="Hold deliveries" description="Events are logged, and wait until you resume." />
      <CheckField path="capture" label="Stop capturing" description="Changes made meanwhile are never sent." />
    </>,
  );
}

export function askToInvoke({ source, name }: Trigger): void {
  const save = ({ payload = {} }: JsonObject) =>
    call('pg_invoke_event_trigger', { source, name, payload }).then(refresh);
  openForm(
    `Send an event to “${name}”`,
    { initial: { payload: {} }, save, verb: 'Send event', done: 'The event is logged' },
    <JsonField path="payload" label="Row" description="The webhook gets it as the new row." minHeight={120} />,
  );
}
