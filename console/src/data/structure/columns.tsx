import { Autocomplete, Badge, Button, Checkbox, Group, Table, Text, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { Pencil, Trash2 } from 'lucide-react';
import type { Column } from '../../client/catalog.js';
import { openDialog } from '../../components/form.js';
import { IconButton } from '../../components/icon-button.js';
import { Section } from '../../components/page.js';
import type { OpenTable } from '../address.js';
import { columnChecks, commonTypes } from './column-fields.js';
import { askToDrop, DdlForm } from './ddl-form.js';
import { addColumn, alterColumn, draftOf, dropColumn, type ColumnDraft } from './ddl.js';

const blank: ColumnDraft = { name: '', type: 'text', default: '', nullable: true, comment: '' };

function ColumnForm({ source, table, column, close }: OpenTable & { column?: Column; close: () => void }) {
  const form = useForm({ initialValues: column ? draftOf(column) : blank, validate: columnChecks });
  const ddl = column ? alterColumn(table, draftOf(column), form.values) : addColumn(table, form.values);
  return (
    <DdlForm form={form} source={source} ddl={ddl} verb="Save" onDone={close}>
      <Group grow align="flex-start">
        <TextInput label="Name" data-autofocus {...form.getInputProps('name')} />
        <Autocomplete
          label="Type"
          data={commonTypes}
          filter={({ options }) => options}
          {...form.getInputProps('type')}
        />
      </Group>
      <TextInput
        label="Default"
        description="SQL, such as now() or 'new' with its quotes."
        disabled={Boolean(column?.generated)}
        {...form.getInputProps('default')}
      />
      <TextInput label="Comment" description="Shown in the GraphQL schema." {...form.getInputProps('comment')} />
      <Checkbox label="Nullable" {...form.getInputProps('nullable', { type: 'checkbox' })} />
    </DdlForm>
  );
}

export function Columns(open: OpenTable) {
  const { source, table, shape, kind } = open;
  const isAlterable = kind === 'table';
  const edit = (column?: Column) =>
    openDialog(column ? `Edit ${column.name}` : 'Add a column', (close) => (
      <ColumnForm {...open} column={column} close={close} />
    ));
  const drop = (column: Column) =>
    askToDrop(source, `the column ${column.name}`, 'Its values are lost for good.', dropColumn(table, column));
  const add = (
    <Button size="xs" variant="default" onClick={() => edit()}>
      Add a column
    </Button>
  );
  return (
    <Section title="Columns" actions={isAlterable && add}>
      <Table verticalSpacing={4}>
        <Table.Thead>
          <Table.Tr>
            <Table.Th>Name</Table.Th>
            <Table.Th>Type</Table.Th>
            <Table.Th>Default</Table.Th>
            {isAlterable && <Table.Th w={80} aria-label="Actions" />}
          </Table.Tr>
        </Table.Thead>
        <Table.Tbody>
          {shape.columns.map((column) => (
            <Table.Tr key={column.name} h={38}>
              <Table.Td className="as-written">
                {column.name}
                <Text size="xs" c="dimmed">
                  {column.comment}
                </Text>
              </Table.Td>
              <Table.Td>
                {column.type} {column.nullable && <Badge color="gray">nullable</Badge>}
              </Table.Td>
              <Table.Td ff="monospace" fz={13} className="as-written">
                {[column.generated && `generated ${column.generated}`, column.default].filter(Boolean).join(' as ')}
              </Table.Td>
              {isAlterable && (
                <Table.Td>
                  <Group gap={0} wrap="nowrap">
                    <IconButton icon={Pencil} label={`Edit ${column.name}`} onClick={() => edit(column)} />
                    <IconButton icon={Trash2} label={`Drop ${column.name}`} onClick={() => drop(column)} />
                  </Group>
                </Table.Td>
              )}
            </Table.Tr>
          ))}
        </Table.Tbody>
      </Table>
    </Section>
  );
}
