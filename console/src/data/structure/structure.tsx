import { Button, Group, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { useNavigate } from 'react-router';
import { displayName, findTable } from '../../client/document.js';
import { changeMetadata, useMetadata } from '../../client/metadata.js';
import { pathTo } from '../../client/paths.js';
import { confirm } from '../../components/confirm.js';
import { openDialog } from '../../components/form.js';
import { tablePath } from '../../components/table-sidebar.js';
import type { OpenTable } from '../address.js';
import { nameFault } from './column-fields.js';
import { Columns } from './columns.js';
import { Constraints } from './constraints.js';
import { askToDrop, DdlForm } from './ddl-form.js';
import { dropRelation, renameTable } from './ddl.js';

function RenameForm({ source, table, close }: OpenTable & { close: () => void }) {
  const navigate = useNavigate();
  const form = useForm({ initialValues: { name: table.name }, validate: { name: nameFault } });
  function follow(): void {
    close();
    void navigate(tablePath('data', source, { ...table, ...form.values }, 'structure'), { replace: true });
  }
  return (
    <DdlForm form={form} source={source} ddl={renameTable(table, form.values.name)} verb="Rename" onDone={follow}>
      <TextInput
        label="Name"
        description="Its GraphQL fields are renamed too, so clients must follow."
        data-autofocus
        {...form.getInputProps('name')}
      />
    </DdlForm>
  );
}

export function Structure(open: OpenTable) {
  const { source, table, kind } = open;
  const navigate = useNavigate();
  const isTracked = findTable(useMetadata(), source, table) !== undefined;
  const name = displayName(table);

  const rename = () => openDialog(`Rename ${name}`, (close) => <RenameForm {...open} close={close} />);
  const untrack = () =>
    confirm({
      title: `Untrack ${name}?`,
      body: 'Its rows stay in the database. It leaves the API, and its permissions, relationships and event triggers are removed.',
      option: 'Also remove what depends on it in other tables',
      verb: 'Untrack',
      action: (cascade) => changeMetadata({ type: 'pg_untrack_table', args: { source, table, cascade } }),
      done: `Untracked ${name}`,
    });
  const drop = () => {
    const loss = kind === 'table' ? 'All of its rows are lost for good.' : 'Its definition is lost for good.';
    askToDrop(
      source,
      `the ${kind} ${name}`,
      loss,
      dropRelation(table, kind),
      () => void navigate(pathTo('data', source)),
    );
  };
  return (
    <>
      <Columns {...open} />
      {kind === 'table' && <Constraints {...open} />}
      <Group gap="xs">
        <Button variant="default" onClick={rename}>
          Rename
        </Button>
        {isTracked && (
          <Button variant="default" onClick={untrack}>
            Untrack
          </Button>
        )}
        <Button variant="light" color="red" onClick={drop}>
          Drop the {kind}
        </Button>
      </Group>
    </>
  );
}
