import { Badge, Button, Group, Text, TextInput } from '@mantine/core';
import { Search, Unplug } from 'lucide-react';
import { refresh } from '../client/cache.js';
import { formatCount, formatTime } from '../client/format.js';
import { usePolled } from '../client/polled.js';
import { call } from '../client/request.js';
import { useUrlState } from '../client/url-state.js';
import { confirm } from '../components/confirm.js';
import { Empty } from '../components/empty.js';
import { CellLink, Listing, PAGE_SIZE, useOffset, type ListingColumn } from '../components/listing.js';
import { Loaded } from '../components/loaded.js';
import { Section } from '../components/page.js';
import { nobody, queryPath } from './query-list.js';
import type { Connection } from './replies.js';

type Session = Connection['session_variables'];

const USER_ID = 'x-hasura-user-id';
const SHOWN_OPERATIONS = 3;

const linesOf = (session: Session): string[] => Object.entries(session).map(([name, value]) => `${name} = ${value}`);

const askToDisconnect = (session: Session): void =>
  confirm({
    title: 'Disconnect this user?',
    body: `This ends every connection, on every instance, where ${linesOf(session).join(' and ')}. Clients connect again if their credentials still work, so revoke those first.`,
    verb: 'Disconnect',
    action: () => call('disconnect_clients', { session_variables: session }).then(refresh),
    done: 'Disconnected',
  });

const DisconnectButton = ({ session, children }: { session: Session; children: string }) => (
  <Button
    size="xs"
    variant="light"
    color="red"
    leftSection={<Unplug size={14} />}
    onClick={() => askToDisconnect(session)}
  >
    {children}
  </Button>
);

function Operations({ operations, operation_count: count }: Connection) {
  return (
    <Group gap="xs">
      {operations.slice(0, SHOWN_OPERATIONS).map(({ operation_name: name, query_id: id }, index) => (
        <span key={index}>
          {id === null ? (name ?? 'Unnamed') : <CellLink to={queryPath(id)}>{name ?? 'Unnamed'}</CellLink>}
        </span>
      ))}
      {count > SHOWN_OPERATIONS && `and ${formatCount(count - SHOWN_OPERATIONS)} more`}
      {count === 0 && '–'}
    </Group>
  );
}

const columns: ListingColumn<Connection>[] = [
  {
    title: 'Session',
    cell: ({ session_variables: session }) => (
      <Text ff="monospace" size="xs" className="as-written">
        {linesOf(session).join('\n')}
      </Text>
    ),
  },
  {
    title: 'From',
    cell: ({ ip, transport, congested }) => (
      <Group gap="xs">
        {ip}
        <Badge color="gray">{transport === 'sse' ? 'Event stream' : 'Socket'}</Badge>
        {congested && <Badge color="yellow">Reading slowly</Badge>}
      </Group>
    ),
  },
  { title: 'Connected', cell: ({ connected_at }) => formatTime(connected_at) },
  { title: 'Operations', cell: (connection) => <Operations {...connection} /> },
  {
    title: 'User',
    align: 'right',
    cell({ session_variables: session }) {
      const id = session[USER_ID];
      return <DisconnectButton session={id === undefined ? session : { [USER_ID]: id }}>Disconnect</DisconnectButton>;
    },
  },
];

export function Connections() {
  const url = useUrlState();
  const [variable, value] = [url.get('variable') || USER_ID, url.get('value')];
  const isNamed = /^x-hasura-./i.test(variable);
  const session = isNamed && value !== '' ? { [variable]: value } : undefined;
  const args = { session_variables: session, limit: PAGE_SIZE, offset: useOffset() };
  const reply = usePolled<{ count: number; connections: Connection[] }>('get_live_connections', args);
  const noMatch = (
    <Empty icon={Search} title="No connection matches">
      The whole value must be the same. The user may also be on another instance.
    </Empty>
  );
  return (
    <Section
      title="Connections"
      description="Sockets and event streams, oldest first."
      actions={session && <DisconnectButton session={session}>Disconnect all that match</DisconnectButton>}
    >
      <Group align="flex-start">
        <TextInput
          label="Session variable"
          placeholder={USER_ID}
          defaultValue={variable}
          error={!isNamed && 'It begins with x-hasura-.'}
          onChange={({ target }) => url.set({ variable: target.value, page: '' })}
        />
        <TextInput
          label="Value"
          placeholder="Any"
          defaultValue={value}
          onChange={({ target }) => url.set({ value: target.value, page: '' })}
        />
      </Group>
      <Loaded query={reply}>
        {({ count, connections }) => (
          <Listing
            label="Connections"
            columns={columns}
            items={connections}
            count={count}
            empty={session ? noMatch : nobody}
          />
        )}
      </Loaded>
    </Section>
  );
}
