import { Badge, Button, Text } from '@mantine/core';
import { CircleCheck, Table2 } from 'lucide-react';
import { Link, useNavigate } from 'react-router';
import { useRelations, type Relation } from '../client/catalog.js';
import { displayName, nameKey, tablesOf } from '../client/document.js';
import { changeMetadata, useMetadata } from '../client/metadata.js';
import { pathTo } from '../client/paths.js';
import { confirm } from '../components/confirm.js';
import { Empty } from '../components/empty.js';
import { Loaded } from '../components/loaded.js';
import { Page } from '../components/page.js';
import { counted } from '../components/words.js';
import { Functions } from './functions.js';
import { Suggestions, useSuggestions } from './relationships/suggestions.js';
import { TrackList } from './track-list.js';

function Contents({ source, relations }: { source: string; relations: readonly Relation[] }) {
  const tracked = new Set(tablesOf(useMetadata(), source).map(({ table }) => nameKey(table)));
  const untracked = relations.filter((relation) => !tracked.has(nameKey(relation)));
  const isAllTracked = useSuggestions(source).data?.relationships.length === 0 && untracked.length === 0;
  const link = (label: string, to: string, variant = 'default') => (
    <Button component={Link} to={to} variant={variant}>
      {label}
    </Button>
  );

  if (relations.length === 0) {
    const action = (
      <>
        {link('Create a table', pathTo('data', source, 'create'), 'filled')}
        {link('Run SQL', pathTo('data', source, 'sql'))}
      </>
    );
    return (
      <Empty icon={Table2} title="This database has no tables" action={action}>
        Create one, and it has queries, mutations and subscriptions at once.
      </Empty>
    );
  }
  return (
    <>
      <TrackList
        title="Untracked tables and views"
        description="Tracking one adds it to the API, for admins only until you give a role permission."
        items={untracked}
        nameOf={displayName}
        track={(some) => ({
          type: 'pg_track_tables',
          args: { tables: some.map(({ schema, name }) => ({ source, table: { schema, name } })) },
        })}
      >
        {(relation) => (
          <>
            <Text size="sm" truncate>
              {displayName(relation)}
            </Text>
            {relation.kind !== 'table' && <Badge color="gray">{relation.kind}</Badge>}
          </>
        )}
      </TrackList>
      <Suggestions source={source} />
      {isAllTracked && (
        <Empty
          icon={CircleCheck}
          title="Every table and foreign key is tracked"
          action={link('Set permissions', pathTo('permissions', source))}
        >
          Choose a table to see its rows, or say who may read and write it.
        </Empty>
      )}
      <Functions source={source} />
    </>
  );
}

export function Overview({ source }: { source: string }) {
  const navigate = useNavigate();
  const count = tablesOf(useMetadata(), source).length;
  const askToDisconnect = () =>
    confirm({
      title: `Disconnect ${source}?`,
      body: 'Its tables and rows stay in Postgres. They leave the API, and their relationships, permissions and event triggers are removed.',
      verb: 'Disconnect',
      async action() {
        await changeMetadata({ type: 'pg_drop_source', args: { name: source } });
        await navigate('/data');
      },
    });
  const actions = (
    <Button variant="default" onClick={askToDisconnect}>
      Disconnect
    </Button>
  );
  return (
    <Page title={source} description={`A Postgres database with ${counted(count, 'tracked table')}.`} actions={actions}>
      <Loaded query={useRelations(source)}>{(relations) => <Contents source={source} relations={relations} />}</Loaded>
    </Page>
  );
}
