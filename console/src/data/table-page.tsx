import { Badge, Button, Group } from '@mantine/core';
import { ShieldCheck } from 'lucide-react';
import { Link, Route, Routes, useParams } from 'react-router';
import { useRelations, useShape } from '../client/catalog.js';
import { displayName, findTable, sameName } from '../client/document.js';
import { changeMetadata, useAction, useMetadata } from '../client/metadata.js';
import { pathTo } from '../client/paths.js';
import { ErrorNote } from '../components/error-note.js';
import { Loaded } from '../components/loaded.js';
import { Page } from '../components/page.js';
import { tablePath } from '../components/table-sidebar.js';
import { NotFound } from '../shell/fallbacks.js';
import type { TableAddress } from './address.js';
import { Relationships } from './relationships/relationships.js';
import { Rows } from './rows/rows.js';
import { Structure } from './structure/structure.js';

function TableViews({ source, table }: TableAddress) {
  const entry = findTable(useMetadata(), source, table);
  const relations = useRelations(source).data;
  const kind = relations?.find((relation) => sameName(relation, table))?.kind;
  const shapeQuery = useShape(source, table);
  const tracking = useAction(() => changeMetadata({ type: 'pg_track_table', args: { source, table } }), 'Tracked');
  if (relations && !kind) return <NotFound what="table" back={pathTo('data', source)} />;

  const tabs = [
    { label: 'Rows', to: tablePath('data', source, table) },
    { label: 'Structure', to: tablePath('data', source, table, 'structure') },
    ...(entry ? [{ label: 'Relationships', to: tablePath('data', source, table, 'relationships') }] : []),
  ];
  const actions = (
    <Group>
      {kind && kind !== 'table' && <Badge color="gray">{kind}</Badge>}
      {entry ? (
        <Button
          component={Link}
          to={tablePath('permissions', source, table)}
          variant="default"
          leftSection={<ShieldCheck size={16} />}
        >
          Set permissions
        </Button>
      ) : (
        <Button loading={tracking.isPending} onClick={() => tracking.mutate()}>
          Track
        </Button>
      )}
    </Group>
  );
  return (
    <Page title={displayName(table)} tabs={tabs} actions={actions}>
      <ErrorNote error={tracking.error} />
      <Loaded query={shapeQuery}>
        {(shape) => {
          const props = { source, table, shape, kind: kind ?? 'table' };
          return (
            <Routes>
              <Route index element={<Rows {...props} />} />
              <Route path="structure" element={<Structure {...props} />} />
              <Route path="relationships" element={<Relationships {...props} />} />
              <Route path="*" element={<NotFound back={tablePath('data', source, table)} />} />
            </Routes>
          );
        }}
      </Loaded>
    </Page>
  );
}

export function TablePage({ source }: { source: string }) {
  const { schema = '', name = '' } = useParams();
  return <TableViews key={pathTo(schema, name)} source={source} table={{ schema, name }} />;
}
