import { Group, Select, TextInput } from '@mantine/core';
import { isNotEmpty, matches, useForm } from '@mantine/form';
import { tablesOf, type QualifiedName } from '../../client/document.js';
import { changeMetadata, useMetadata } from '../../client/metadata.js';
import { Form } from '../../components/form.js';
import { TableSelect } from '../../components/table-select.js';
import type { TableAddress } from '../address.js';
import { ColumnsSelect } from '../columns-select.js';

type DialogProps = TableAddress & { close: () => void };

interface Draft {
  name: string;
  type: string;
  columns: string[];
  target: QualifiedName | null;
  targetColumns: string[];
}

const isFieldName = matches(/^[A-Za-z_]\w*$/, 'Use letters, digits and underscores, and no digit first.');

const types = [
  { value: 'object', label: 'One row (object)' },
  { value: 'array', label: 'Many rows (array)' },
];

/** For views, and for tables without a foreign key. */
export function ManualRelationshipForm({ source, table, close }: DialogProps) {
  const tables = tablesOf(useMetadata(), source).map((entry) => entry.table);
  const form = useForm<Draft>({
    initialValues: { name: '', type: 'object', columns: [], target: null, targetColumns: [] },
    validate: {
      name: isFieldName,
      columns: isNotEmpty('Choose a column.'),
      target: isNotEmpty('Choose a table.'),
      targetColumns: ({ length }, { columns }) => (length === columns.length ? null : 'Choose as many as on the left.'),
    },
  });
  async function create({ name, type, columns, target, targetColumns }: Draft): Promise<void> {
    const column_mapping = Object.fromEntries(columns.map((column, index) => [column, targetColumns[index]]));
    const using = { manual_configuration: { remote_table: target, column_mapping } };
    await changeMetadata({ type: `pg_create_${type}_relationship`, args: { source, table, name, using } });
    close();
  }
  const { target } = form.values;
  return (
    <Form form={form} verb="Add" action={create} done="Relationship added">
      <Group grow align="flex-start">
        <TextInput label="Name" data-autofocus {...form.getInputProps('name')} />
        <Select label="Leads to" data={types} {...form.getInputProps('type')} />
      </Group>
      <TableSelect
        label="Other table"
        tables={tables}
        value={target}
        error={form.errors.target}
        onChange={(chosen) => form.setValues({ target: chosen, targetColumns: [] })}
      />
      <Group grow align="flex-start">
        <ColumnsSelect label="These columns" source={source} table={table} {...form.getInputProps('columns')} />
        <ColumnsSelect
          label="Equal its columns"
          source={source}
          table={target}
          {...form.getInputProps('targetColumns')}
        />
      </Group>
    </Form>
  );
}

export function RenameRelationshipForm({ source, table, name, close }: DialogProps & { name: string }) {
  const form = useForm({ initialValues: { new_name: name }, validate: { new_name: isFieldName } });
  const rename = (values: typeof form.values) =>
    changeMetadata({ type: 'pg_rename_relationship', args: { source, table, name, ...values } }).then(close);
  return (
    <Form form={form} verb="Rename" action={rename} done="Relationship renamed">
      <TextInput label="Name" data-autofocus {...form.getInputProps('new_name')} />
    </Form>
  );
}
