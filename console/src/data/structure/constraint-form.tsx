import { Group, Select, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { useRelations } from '../../client/catalog.js';
import type { QualifiedName } from '../../client/document.js';
import { ident, qualified } from '../../client/quote.js';
import { TableSelect } from '../../components/table-select.js';
import type { OpenTable } from '../address.js';
import { ColumnsSelect } from '../columns-select.js';
import { nameFault } from './column-fields.js';
import { DdlForm } from './ddl-form.js';
import { addConstraint, addIndex, listOf, type Ddl } from './ddl.js';

interface Draft {
  kind: 'Foreign key' | 'Unique' | 'Primary key' | 'Check' | 'Index';
  name: string;
  columns: string[];
  target: QualifiedName | null;
  targetColumns: string[];
  onDelete: string;
  check: string;
}

const kinds: Record<Draft['kind'], { suffix: string; define: (draft: Draft) => string }> = {
  'Foreign key': {
    suffix: 'fkey',
    define: ({ columns, target, targetColumns, onDelete }) =>
      `FOREIGN KEY ${listOf(columns)} REFERENCES ${target ? qualified(target) : ''} ${listOf(targetColumns)} ON DELETE ${onDelete}`,
  },
  Unique: { suffix: 'key', define: ({ columns }) => `UNIQUE ${listOf(columns)}` },
  'Primary key': { suffix: 'pkey', define: ({ columns }) => `PRIMARY KEY ${listOf(columns)}` },
  Check: { suffix: 'check', define: ({ check }) => `CHECK (${check})` },
  Index: { suffix: 'idx', define: ({ columns }) => listOf(columns) },
};

const deleteActions = [
  { value: 'RESTRICT', label: 'Refuse' },
  { value: 'CASCADE', label: 'Delete this row too' },
  { value: 'SET NULL', label: 'Set the columns to null' },
];

const usualName = (table: QualifiedName, { kind, columns }: Draft): string =>
  `${[table.name, ...(kind === 'Check' ? [] : columns)].join('_').slice(0, 56)}_${kinds[kind].suffix}`;

function ddlOf(table: QualifiedName, draft: Draft): Ddl {
  const name = draft.name || usualName(table, draft);
  const definition = kinds[draft.kind].define(draft);
  if (draft.kind !== 'Index') return addConstraint(table, { name, definition });
  return addIndex(table, { name, definition: `CREATE INDEX ${ident(name)} ON ${qualified(table)} ${definition}` });
}

export function ConstraintForm({ source, table, close }: OpenTable & { close: () => void }) {
  const tables = useRelations(source).data?.filter(({ kind }) => kind === 'table') ?? [];
  const form = useForm<Draft>({
    initialValues: {
      kind: 'Foreign key',
      name: '',
      columns: [],
      target: null,
      targetColumns: [],
      onDelete: 'RESTRICT',
      check: '',
    },
    validate: {
      name: (name, draft) => nameFault(name || usualName(table, draft)),
      columns: (columns, { kind }) => (kind !== 'Check' && columns.length === 0 ? 'Choose a column.' : null),
      target: (target, { kind }) => (kind === 'Foreign key' && !target ? 'Choose a table.' : null),
      targetColumns: ({ length }, { kind, columns }) =>
        kind === 'Foreign key' && length !== columns.length ? 'Choose as many columns as above.' : null,
      check: (check, { kind }) => (kind === 'Check' && check.trim() === '' ? 'Write a condition.' : null),
    },
  });
  const { kind, target } = form.values;
  return (
    <DdlForm form={form} source={source} ddl={ddlOf(table, form.values)} verb="Add" onDone={close}>
      <Select label="Kind" data={Object.keys(kinds)} data-autofocus {...form.getInputProps('kind')} />
      {kind === 'Check' ? (
        <TextInput label="Condition" placeholder="total >= 0" {...form.getInputProps('check')} />
      ) : (
        <ColumnsSelect label="Columns" source={source} table={table} {...form.getInputProps('columns')} />
      )}
      {kind === 'Foreign key' && (
        <>
          <Group grow align="flex-start">
            <TableSelect
              label="Refers to"
              tables={tables}
              value={target}
              error={form.errors.target}
              onChange={(chosen) => form.setValues({ target: chosen, targetColumns: [] })}
            />
            <ColumnsSelect
              label="Its columns"
              source={source}
              table={target}
              {...form.getInputProps('targetColumns')}
            />
          </Group>
          <Select label="When that row is deleted" data={deleteActions} {...form.getInputProps('onDelete')} />
        </>
      )}
      <TextInput label="Name" placeholder={usualName(table, form.values)} {...form.getInputProps('name')} />
    </DdlForm>
  );
}
