import { Button, Group, Text } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { IN_USERS_SCHEMA } from '../client/catalog.js';
import { displayName, nameKey, type QualifiedName } from '../client/document.js';
import { changeMetadata, useMetadata } from '../client/metadata.js';
import { selectRows } from '../client/sql.js';
import { confirm } from '../components/confirm.js';
import { ErrorNote } from '../components/error-note.js';
import { Section } from '../components/page.js';
import { VirtualList } from '../components/virtual-list.js';
import { TrackList } from './track-list.js';

interface SqlFunction extends QualifiedName {
  readonly returns: QualifiedName;
  readonly volatile: boolean;
}

/** Those that take a row are computed fields, and not root fields. */
const RETURNING_ROWS = `
  SELECT n.nspname AS schema, p.proname AS name, p.provolatile = 'v' AS volatile,
    json_build_object('schema', r.nspname, 'name', c.relname) AS returns
  FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    JOIN pg_class c ON c.reltype = p.prorettype JOIN pg_namespace r ON r.oid = c.relnamespace
  WHERE p.prokind = 'f' AND p.provariadic = 0 AND ${IN_USERS_SCHEMA}
    AND NOT EXISTS (SELECT FROM pg_type t WHERE t.oid = ANY (p.proargtypes) AND t.typtype = 'c')
    AND NOT EXISTS (SELECT FROM pg_proc o WHERE (o.proname, o.pronamespace) = (p.proname, n.oid) AND o.oid <> p.oid)
  ORDER BY 1, 2`;

function askToUntrack(source: string, target: QualifiedName): void {
  confirm({
    title: `Untrack ${displayName(target)}?`,
    body: 'The function stays in the database, but leaves the API, and its permissions are removed.',
    verb: 'Untrack',
    action: () => changeMetadata({ type: 'pg_untrack_function', args: { source, function: target } }),
  });
}

export function Functions({ source }: { source: string }) {
  const { tables = [], functions = [] } = useMetadata().sources.find(({ name }) => name === source) ?? {};
  const { data = [], error } = useQuery({
    queryKey: ['functions', source],
    queryFn: () => selectRows<SqlFunction>(source, RETURNING_ROWS),
  });
  const tracked = functions.map((entry) => entry.function);
  const [trackedKeys, tableKeys] = [new Set(tracked.map(nameKey)), new Set(tables.map(({ table }) => nameKey(table)))];
  const track = ({ schema, name, volatile }: SqlFunction) => ({
    type: 'pg_track_function',
    args: { source, function: { schema, name }, configuration: { exposed_as: volatile ? 'mutation' : 'query' } },
  });
  return (
    <>
      <ErrorNote error={error} />
      <TrackList
        title="Untracked functions"
        description="These return the rows of a tracked table. A volatile one becomes a mutation."
        items={data.filter((found) => !trackedKeys.has(nameKey(found)) && tableKeys.has(nameKey(found.returns)))}
        nameOf={displayName}
        track={(some) => some.map(track)}
      >
        {(found) => (
          <Text size="sm" truncate>
            {displayName(found)}() → {displayName(found.returns)}
          </Text>
        )}
      </TrackList>
      {tracked.length > 0 && (
        <Section title="Tracked functions">
          <VirtualList label="Tracked functions" items={tracked} rowHeight={44} maxHeight={352}>
            {(target) => (
              <Group h="100%" px={4} justify="space-between" wrap="nowrap" style={{ borderTop: 'var(--line)' }}>
                <Text size="sm" truncate>
                  {displayName(target)}()
                </Text>
                <Button size="xs" variant="default" onClick={() => askToUntrack(source, target)}>
                  Untrack
                </Button>
              </Group>
            )}
          </VirtualList>
        </Section>
      )}
    </>
  );
}
