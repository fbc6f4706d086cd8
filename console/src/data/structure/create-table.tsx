import { Autocomplete, Button, Checkbox, Group, Table, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { Plus, X } from 'lucide-react';
import { useNavigate } from 'react-router';
import { useRelations } from '../../client/catalog.js';
import { changeSchema } from '../../client/metadata.js';
import { CodeEditor } from '../../components/code-editor.js';
import { Form } from '../../components/form.js';
import { IconButton } from '../../components/icon-button.js';
import { LeaveGuard } from '../../components/leave-guard.js';
import { Page } from '../../components/page.js';
import { tablePath } from '../../components/table-sidebar.js';
import { columnChecks, commonTypes, IDENTITY, nameFault } from './column-fields.js';
import { createTable, type NewColumn } from './ddl.js';

const blank: NewColumn = {
  name: '',
  type: 'text',
  default: '',
  comment: '',
  nullable: false,
  primary: false,
  unique: false,
};

const flags = { primary: 'Primary key', nullable: 'Nullable', unique: 'Unique' };

export function CreateTable({ source }: { source: string }) {
  const navigate = useNavigate();
  const schemas = [...new Set(['public', ...(useRelations(source).data ?? []).map(({ schema }) => schema)])];
  const form = useForm({
    initialValues: {
      schema: 'public',
      name: '',
      columns: [{ ...blank, name: 'id', type: IDENTITY, primary: true }, blank],
    },
    validate: { schema: nameFault, name: nameFault, columns: columnChecks },
  });
  const { columns, ...table } = form.values;
  const ddl = createTable(table, columns, !schemas.includes(table.schema));

  async function create(): Promise<void> {
    await changeSchema({ source, ...ddl, metadata: [{ type: 'pg_track_table', args: { source, table } }] });
    await navigate(tablePath('data', source, table));
  }

  const field = (index: number, key: string, label: string, type: 'input' | 'checkbox' = 'input') => ({
    'aria-label': `${label} of column ${index + 1}`,
    ...form.getInputProps(`columns.${index}.${key}`, { type }),
  });
  return (
    <Page title="New table" description="It is tracked as soon as it is created.">
      <Form form={form} verb="Create table" action={create} done="Table created">
        <Group align="flex-start">
          <Autocomplete label="Schema" w={180} data={schemas} limit={50} {...form.getInputProps('schema')} />
          <TextInput label="Table name" w={320} autoFocus {...form.getInputProps('name')} />
        </Group>
        <Table.ScrollContainer minWidth={820} type="native">
          <Table withRowBorders={false} horizontalSpacing={4} verticalSpacing={4}>
            <Table.Thead>
              <Table.Tr>
                <Table.Th>Column</Table.Th>
                <Table.Th w="34%">Type</Table.Th>
                <Table.Th>Default, as SQL</Table.Th>
                {Object.values(flags).map((label) => (
                  <Table.Th key={label} w={88} ta="center" style={{ whiteSpace: 'nowrap' }}>
                    {label}
                  </Table.Th>
                ))}
                <Table.Th w={36} aria-label="Actions" />
              </Table.Tr>
            </Table.Thead>
            <Table.Tbody>
              {columns.map((_column, index) => (
                <Table.Tr key={index} style={{ verticalAlign: 'top' }}>
                  <Table.Td>
                    <TextInput {...field(index, 'name', 'Name')} />
                  </Table.Td>
                  <Table.Td>
                    <Autocomplete
                      data={[...commonTypes, IDENTITY]}
                      filter={({ options }) => options}
                      {...field(index, 'type', 'Type')}
                    />
                  </Table.Td>
                  <Table.Td>
                    <TextInput {...field(index, 'default', 'Default')} />
                  </Table.Td>
                  {Object.entries(flags).map(([key, label]) => (
                    <Table.Td key={key} pt={12}>
                      <Checkbox w={20} mx="auto" {...field(index, key, label, 'checkbox')} />
                    </Table.Td>
                  ))}
                  <Table.Td pt={8}>
                    <IconButton
                      icon={X}
                      label={`Remove column ${index + 1}`}
                      onClick={() => form.removeListItem('columns', index)}
                    />
                  </Table.Td>
                </Table.Tr>
              ))}
            </Table.Tbody>
          </Table>
        </Table.ScrollContainer>
        <Group>
          <Button
            variant="default"
            size="xs"
            leftSection={<Plus size={14} />}
            onClick={() => form.insertListItem('columns', blank)}
          >
            Add a column
          </Button>
        </Group>
        {form.isValid() && <CodeEditor label="The SQL that will run" language="sql" value={ddl.up} />}
      </Form>
      <LeaveGuard hasEdits={form.isDirty()} />
    </Page>
  );
}
