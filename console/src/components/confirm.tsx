import { Button, Group, Stack, Text } from '@mantine/core';
import { modals } from '@mantine/modals';
import type { ReactNode } from 'react';
import { useAction } from '../client/metadata.js';
import { ErrorNote } from './error-note.js';

interface Question {
  readonly title: string;
  /** What will happen, and what will be lost. */
  readonly body: ReactNode;
  /** The label of the button that does it. */
  readonly verb: string;
  readonly action: () => Promise<unknown>;
  readonly done?: string;
}

function Confirmation({ body, verb, action, done, close }: Question & { close: () => void }) {
  const { mutate, isPending, error } = useAction(() => action().then(close), done);
  return (
    <Stack>
      <Text component="div" size="sm">
        {body}
      </Text>
      <ErrorNote error={error} />
      <Group justify="flex-end">
        <Button variant="default" onClick={close} data-autofocus>
          Cancel
        </Button>
        <Button color="red" loading={isPending} onClick={() => mutate()}>
          {verb}
        </Button>
      </Group>
    </Stack>
  );
}

/** Asks before a destructive step, and then takes it. If it fails, the dialog stays and says why. */
export function confirm(question: Question): void {
  const id = modals.open({
    title: question.title,
    children: <Confirmation {...question} close={() => modals.close(id)} />,
  });
}
