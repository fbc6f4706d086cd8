import { Button, Checkbox, Group, Textarea } from '@mantine/core';
import { useForm } from '@mantine/form';
import { useUncontrolled } from '@mantine/hooks';
import { useQuery } from '@tanstack/react-query';
import { useState } from 'react';
import { refresh } from '../../client/cache.js';
import type { Column } from '../../client/catalog.js';
import { runSql, selectRows } from '../../client/sql.js';
import { ErrorNote, linesOf } from '../../components/error-note.js';
import { Form } from '../../components/form.js';
import type { Cells } from '../../components/grid.js';
import { Loaded } from '../../components/loaded.js';
import type { OpenTable } from '../address.js';
import { insertRow, selectRow, updateRow, type Values } from './statements.js';

/** `undefined` leaves the value to the database. */
type Cell = string | null | undefined;

interface FieldProps {
  column: Column;
  initial: Cell;
  isNew: boolean;
  error?: string;
  onChange: (value: Cell) => void;
}

/** It keeps its own value, so that a keystroke does not redraw the hundreds of fields that a row may have. */
function Field({ column, initial, isNew, error, onChange }: FieldProps) {
  const [value, setValue] = useUncontrolled<Cell>({ defaultValue: initial, onChange });
  const hasDefault = isNew && (column.default !== null || column.generated !== null);
  const unset = hasDefault ? undefined : null;
  const isReadOnly = column.generated === 'always';
  const placeholder =
    value === undefined ? (column.default ?? 'Generated') : value === null && column.nullable ? 'NULL' : '';
  return (
    <Group align="flex-end" wrap="nowrap">
      <Textarea
        flex={1}
        label={column.name}
        description={column.type}
        error={error}
        placeholder={placeholder}
        autosize
        maxRows={10}
        disabled={isReadOnly}
        styles={{ input: { fontFamily: 'var(--mantine-font-family-monospace)' } }}
        value={value ?? ''}
        onChange={({ currentTarget: { value: text } }) =>
          setValue(text === '' && column.category !== 'S' ? unset : text)
        }
      />
      {column.nullable && !isReadOnly && (
        <Checkbox
          label="Null"
          aria-label={`${column.name} is null`}
          mb={8}
          checked={value === null}
          onChange={() => setValue(value === null ? (hasDefault ? undefined : '') : null)}
        />
      )}
    </Group>
  );
}

/** Postgres names the column, its key, or the value that it could not read. */
function faultOf(error: Error, columns: readonly Column[], cells: readonly Cell[]) {
  const message = linesOf(error).join(' ');
  const isMeant = ({ name }: Column, index: number): boolean =>
    [`column "${name}"`, `Key (${name})=`, `: "${cells[index] ?? '\0'}"`].some((mention) => message.includes(mention));
  return { column: columns.find(isMeant)?.name, message };
}

interface RowFormProps extends OpenTable {
  /** Empty for a new row. */
  rowKey: Values;
  close: () => void;
}

function RowForm({ source, table, shape: { columns }, rowKey, stored, close }: RowFormProps & { stored?: Cells }) {
  // Kept as it was when the form opened, since that is what the person has seen.
  const [before] = useState(stored);
  const blank = columns.map((column) => (column.default === null && column.generated === null ? null : undefined));
  const form = useForm<{ cells: readonly Cell[] }>({ mode: 'uncontrolled', initialValues: { cells: before ?? blank } });

  const [fault, setFault] = useState<ReturnType<typeof faultOf>>();

  async function save({ cells }: typeof form.values): Promise<void> {
    const changed = (row: readonly Cell[]): Values =>
      columns.flatMap(({ name }, index) =>
        cells[index] === before?.[index] ? [] : [[name, row[index] ?? null] as const],
      );
    if (!before) await runSql(source, insertRow(table, changed(cells)));
    else if (changed(cells).length > 0) {
      const { result } = await runSql(source, updateRow(table, rowKey, changed(before), changed(cells)));
      if (!result?.[1]) throw new Error('Someone else has changed or deleted this row. Open it again to see how.');
    }
    close();
    await refresh();
  }

  function attempt(values: typeof form.values): Promise<void> {
    setFault(undefined);
    return save(values).catch((error: unknown) => {
      if (error instanceof Error) setFault(faultOf(error, columns, values.cells));
      throw error;
    });
  }

  const cancel = (
    <Button variant="default" onClick={close}>
      Cancel
    </Button>
  );
  return (
    <Form form={form} verb={before ? 'Save' : 'Insert'} action={attempt} done="Row saved" buttons={cancel}>
      {columns.map((column, index) => (
        <Field
          key={column.name}
          column={column}
          isNew={!before}
          error={fault?.column === column.name ? fault.message : undefined}
          initial={(before ?? blank)[index]}
          onChange={(value) => form.setFieldValue('cells', (cells) => cells.with(index, value), { forceUpdate: false })}
        />
      ))}
    </Form>
  );
}

function StoredRowForm(props: RowFormProps) {
  const sql = selectRow(props.table, props.shape.columns, props.rowKey);
  const query = useQuery({
    queryKey: ['row', props.source, sql],
    queryFn: () => selectRows<{ cells: Cells }>(props.source, sql),
    gcTime: 0,
  });
  return (
    <Loaded query={query}>
      {([row]) =>
        row ? <RowForm {...props} stored={row.cells} /> : <ErrorNote error={new Error('This row is gone.')} />
      }
    </Loaded>
  );
}

export const RowEditor = (props: RowFormProps) =>
  props.rowKey.length === 0 ? <RowForm {...props} /> : <StoredRowForm {...props} />;
