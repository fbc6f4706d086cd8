import { Accordion, Alert, Button, Group, Stack, Text } from '@mantine/core';
import { CircleCheck } from 'lucide-react';
import { useState } from 'react';
import { Link } from 'react-router';
import { formatCount } from '../client/format.js';
import { useInconsistencies, type Inconsistency } from '../client/inconsistencies.js';
import { prettyJson } from '../client/json.js';
import { changeMetadata, useMetadata, type Command } from '../client/metadata.js';
import { CodeEditor } from '../components/code-editor.js';
import { confirm } from '../components/confirm.js';
import { Loaded } from '../components/loaded.js';
import { Section } from '../components/page.js';
import { counted } from '../components/words.js';
import { remedyFor } from './remedies.js';

const SHOWN_AT_ONCE = 20;

const askToRemove = (what: string, command: Command): void =>
  confirm({
    title: `Remove ${what} from the metadata?`,
    body: 'What is defined on it goes too, such as permissions and triggers. Tables and rows stay. To be able to go back, export the metadata first.',
    verb: 'Remove',
    action: () => changeMetadata(command),
    done: 'Removed',
  });

function Details({ fault }: { fault: Inconsistency }) {
  const { name, definition, message } = fault;
  const { advice, to, drop } = remedyFor(fault, useMetadata());
  return (
    <Stack gap="sm">
      <Text size="sm">{advice}</Text>
      {message !== undefined && (
        <CodeEditor
          label="The answer"
          language="text"
          value={typeof message === 'string' ? message : prettyJson(message)}
          maxHeight={200}
        />
      )}
      {definition !== undefined && (
        <CodeEditor label="Definition" language="json" value={prettyJson(definition)} maxHeight={200} />
      )}
      <Group gap="xs">
        {to && (
          <Button component={Link} to={to} size="xs" variant="default">
            Edit it
          </Button>
        )}
        {drop && (
          <Button size="xs" variant="light" color="red" onClick={() => askToRemove(name, drop)}>
            Remove it
          </Button>
        )}
      </Group>
    </Stack>
  );
}

/** It becomes part of an element's id, which can hold no space. */
const idOf = (fault?: Inconsistency): string => encodeURIComponent(fault?.name ?? '');

function Faults({ faults }: { faults: readonly Inconsistency[] }) {
  const [shown, setShown] = useState(SHOWN_AT_ONCE);
  if (faults.length === 0) {
    return <Alert color="teal" icon={<CircleCheck size={18} />} role="status" title="The metadata is consistent" />;
  }
  return (
    <>
      <Accordion variant="contained" defaultValue={idOf(faults[0])} keepMounted={false}>
        {faults.slice(0, shown).map((fault, index) => (
          <Accordion.Item key={index} value={idOf(fault)}>
            <Accordion.Control>
              <Text size="sm" fw={600} className="as-written">
                {fault.name}
              </Text>
              <Text size="sm" c="dimmed" className="as-written">
                {fault.reason.replace(/^Inconsistent object: /, '')}
              </Text>
            </Accordion.Control>
            <Accordion.Panel>
              <Details fault={fault} />
            </Accordion.Panel>
          </Accordion.Item>
        ))}
      </Accordion>
      {faults.length > shown && (
        <Button variant="subtle" onClick={() => setShown(shown + SHOWN_AT_ONCE)}>
          Show more of the other {formatCount(faults.length - shown)}
        </Button>
      )}
    </>
  );
}

export function Inconsistencies() {
  const reply = useInconsistencies();
  const count = reply.data?.inconsistent_objects.length ?? 0;
  const removeAll = () =>
    askToRemove(counted(count, 'inconsistent object'), { type: 'drop_inconsistent_metadata', args: {} });
  return (
    <Section
      title="Consistency"
      description="An object that does not fit its database or service is left out of the API. The rest is served as usual."
      actions={
        count > 0 && (
          <Button variant="light" color="red" onClick={removeAll}>
            Remove all
          </Button>
        )
      }
    >
      <Loaded query={reply}>{({ inconsistent_objects: faults }) => <Faults faults={faults} />}</Loaded>
    </Section>
  );
}
