import { Badge, List, Table, Text } from '@mantine/core';
import { displayName, nameKey } from '../client/document.js';
import { formatSeconds } from '../client/format.js';
import { ownValue } from '../client/json.js';
import { Section } from '../components/page.js';
import type { Reason, Wakes, WatchedTable } from './replies.js';

const causes = {
  row_changes: { label: 'Matching rows', color: 'teal', when: 'when a row that it could depend on changes' },
  table_changes: { label: 'Table changes', color: 'teal', when: 'when a table that it reads changes' },
  commits: { label: 'Any commit', color: 'indigo', when: 'when any transaction commits on the Postgres server' },
  interval: { label: 'Polling', color: 'yellow', when: 'at an interval, whether or not anything has changed' },
};

const explanations: Readonly<Record<string, (name: string) => string>> = {
  view: (name) => `It reads the view ${name}, whose inputs are unknown. Subscribe to its tables instead.`,
  materialized_view: (name) => `It reads the materialized view ${name}, whose refreshes leave no trace.`,
  foreign_table: (name) => `It reads the foreign table ${name}, which changes in another database.`,
  function: (name) => `It calls the function ${name}, whose inputs are unknown.`,
  computed_field: (name) =>
    `It uses the computed field ${name}, whose inputs are unknown. A generated column would not poll.`,
  native_query: (name) => `It runs the native query ${name}, whose inputs are unknown.`,
  remote_relationship: () => 'It follows a remote relationship, whose far end changes unseen.',
  clock: () => 'It compares with the current time, which moves without a commit. A fixed time would not poll.',
  poll_mode: () => 'ROWCAST_LIVE_MODE is poll. Set it to commits or triggers to refetch only after a change.',
  commits_mode: () =>
    'ROWCAST_LIVE_MODE is commits. Set it to triggers to wake only the cohorts that a change concerns.',
  no_hint_triggers: (name) =>
    `The table ${name} has no working hint triggers. They may be being installed; otherwise see the server’s log.`,
};

export const explain = ({ kind, name = '' }: Reason): string => ownValue(explanations, kind)?.(name) ?? kind;

export const WakeBadge = ({ by }: Wakes) => <Badge color={causes[by].color}>{causes[by].label}</Badge>;

function rowsThatWake({ hinted, keys }: WatchedTable): string {
  if (!hinted) return 'Not watched by itself';
  if (keys.length === 0) return 'Any row';
  const conditions = keys.map((pins) =>
    pins.map(({ column, operator, value }) => `${column} ${operator === '_in' ? 'is in' : '='} ${value}`).join(' and '),
  );
  return `Rows where ${conditions.join(', or ')}`;
}

export function WakesSection(wakes: Wakes) {
  const { by, reasons, tables, period_seconds: period } = wakes;
  const rhythm = `${by === 'interval' ? 'That is' : 'As a backstop, all are refetched'} every ${formatSeconds(period)}.`;
  return (
    <Section
      title="What wakes it"
      description={`A cohort is refetched ${causes[by].when}. ${rhythm}`}
      actions={<WakeBadge {...wakes} />}
    >
      {reasons.length > 0 && (
        <List size="sm" spacing={4}>
          {reasons.map(explain).map((text) => (
            <List.Item key={text}>{text}</List.Item>
          ))}
        </List>
      )}
      {tables.some(({ hinted }) => hinted) ? (
        <Table aria-label="Tables">
          <Table.Thead>
            <Table.Tr>
              <Table.Th>Table</Table.Th>
              <Table.Th>Changes that wake it</Table.Th>
            </Table.Tr>
          </Table.Thead>
          <Table.Tbody>
            {tables.map((table) => (
              <Table.Tr key={nameKey(table)}>
                <Table.Td>{displayName(table)}</Table.Td>
                <Table.Td className="as-written">{rowsThatWake(table)}</Table.Td>
              </Table.Tr>
            ))}
          </Table.Tbody>
        </Table>
      ) : (
        tables.length > 0 && <Text size="sm">It reads {tables.map(displayName).join(', ')}.</Text>
      )}
    </Section>
  );
}
