import { Button, Checkbox, Group, Stack, Text } from '@mantine/core';
import { modals } from '@mantine/modals';
import { useState, type ReactNode } from 'react';
import { useAction } from '../client/metadata.js';
import { ErrorNote } from './error-note.js';

interface Question {
  readonly title: string;
  /** What will happen, and what will be lost. */
  readonly body: ReactNode;
  /** The label of the button that does it. */
  readonly verb: string;
  /** The label of a checkbox, whose state `action` is given. */
  readonly option?: string;
  readonly action: (isChosen: boolean) => Promise<unknown>;
  readonly done?: string;
}

function Confirmation({ body, verb, option, action, done, close }: Question & { close: () => void }) {
  const [isChosen, setChosen] = useState(false);
  const { mutate, isPending, error } = useAction(() => action(isChosen).then(close), done);
  return (
    <Stack>
      <Text component="div" size="sm">
        {body}
      </Text>
      {option && <Checkbox label={option} checked={isChosen} onChange={() => setChosen(!isChosen)} />}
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
