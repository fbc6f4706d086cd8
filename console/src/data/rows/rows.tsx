import { Button, Drawer, Group, Text, UnstyledButton } from '@mantine/core';
import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { ArrowDown, ArrowUp, Pencil, Plus, Rows3, SearchX, Trash2 } from 'lucide-react';
import { refresh } from '../../client/cache.js';
import { runSql, selectRows } from '../../client/sql.js';
import { confirm } from '../../components/confirm.js';
import { Empty } from '../../components/empty.js';
import { Grid, type Cells } from '../../components/grid.js';
import { IconButton } from '../../components/icon-button.js';
import { Loaded } from '../../components/loaded.js';
import { counted } from '../../components/words.js';
import type { OpenTable } from '../address.js';
import { AppliedFilters, NewFilter } from './filters.js';
import { RowEditor } from './row-editor.js';
import { countRows, deleteRow, MAX_COUNT, PAGE_SIZE, primaryKeyOf, selectPage, type Values } from './statements.js';
import { useView } from './view.js';

const useRows = <Row,>(source: string, sql: string) =>
  useQuery({
    queryKey: ['rows', source, sql],
    queryFn: () => selectRows<Row>(source, sql),
    placeholderData: keepPreviousData,
  });

function SortButton({ column }: { column: string }) {
  const [{ sorted }, change] = useView();
  const isSorted = sorted?.column === column;
  const Arrow = sorted?.descending ? ArrowDown : ArrowUp;
  const next = isSorted && sorted.descending ? undefined : { column, descending: isSorted };
  return (
    <UnstyledButton fz="inherit" onClick={() => change({ sorted: next, page: 1 })}>
      {column} {isSorted && <Arrow size={12} />}
    </UnstyledButton>
  );
}

function Pager({ source, table, found, note }: OpenTable & { found: number; note: string }) {
  const [{ filters, page }, change] = useView();
  const count = useRows<{ count: number }>(source, countRows(table, filters)).data?.[0]?.count;
  const total =
    count !== undefined && count > MAX_COUNT ? `over ${counted(MAX_COUNT, 'row')}` : counted(count ?? 0, 'row');
  const skipped = (page - 1) * PAGE_SIZE;
  return (
    <Group gap="xs">
      <Text size="sm" c="dimmed" mr="auto" role="status">
        {skipped + 1}–{skipped + Math.min(found, PAGE_SIZE)}
        {count !== undefined && ` of ${total}`}
        {note}
      </Text>
      <Button size="xs" variant="default" disabled={page === 1} onClick={() => change({ page: page - 1 })}>
        Previous
      </Button>
      <Button size="xs" variant="default" disabled={found <= PAGE_SIZE} onClick={() => change({ page: page + 1 })}>
        Next
      </Button>
    </Group>
  );
}

function NoRows({ isWritable }: { isWritable: boolean }) {
  const [{ filters, page }, change] = useView();
  if (filters.length === 0 && page === 1) {
    return (
      <Empty icon={Rows3} title="No rows yet">
        {isWritable ? 'Insert one here, or with a mutation.' : 'Rows show here once the query behind it finds some.'}
      </Empty>
    );
  }
  const action = (
    <Button variant="default" onClick={() => change({ filters: [], page: 1 })}>
      Show all rows
    </Button>
  );
  return (
    <Empty icon={SearchX} title="No rows match" action={action}>
      Remove a filter to see more.
    </Empty>
  );
}

export function Rows(open: OpenTable) {
  const { source, table, shape, kind } = open;
  const [view, change] = useView();
  const query = useRows<{ cells: Cells }>(source, selectPage(table, shape, view));
  const columns = shape.columns.map(({ name }) => name);
  const keyColumns = primaryKeyOf(shape);
  const isWritable = kind === 'table' || kind === 'foreign table';
  const filtering = { filters: view.filters, onChange: (filters: typeof view.filters) => change({ filters, page: 1 }) };
  const closeEditor = () => change({ editing: undefined });

  function actions(cells: Cells) {
    const values = keyColumns.map((column) => cells[columns.indexOf(column)] ?? '');
    const name = values.join(', ');
    const askToDelete = () =>
      confirm({
        title: `Delete the row ${name}?`,
        body: 'It cannot be brought back. Foreign keys may delete the rows that refer to it, too.',
        verb: 'Delete',
        action: () => runSql(source, deleteRow(table, keyOf(values))).then(refresh),
        done: 'Row deleted',
      });
    return (
      <Group gap={0} wrap="nowrap">
        <IconButton icon={Pencil} label={`Edit row ${name}`} onClick={() => change({ editing: values })} />
        <IconButton icon={Trash2} label={`Delete row ${name}`} onClick={askToDelete} />
      </Group>
    );
  }
  const keyOf = (values: readonly string[]): Values =>
    values.length === 0 ? [] : keyColumns.map((column, index) => [column, values[index] ?? null]);

  const note = isWritable && keyColumns.length === 0 ? ' · Add a primary key to edit rows here.' : '';
  return (
    <>
      <Group justify="space-between">
        <NewFilter columns={columns} {...filtering} />
        {isWritable && (
          <Button leftSection={<Plus size={16} />} onClick={() => change({ editing: [] })}>
            Insert a row
          </Button>
        )}
      </Group>
      <AppliedFilters {...filtering} />
      <Loaded query={query}>
        {(rows) =>
          rows.length === 0 ? (
            <NoRows isWritable={isWritable} />
          ) : (
            <>
              <Grid
                label="Rows"
                columns={columns}
                rows={rows.slice(0, PAGE_SIZE).map(({ cells }) => cells)}
                sorted={view.sorted}
                heading={(column) => <SortButton column={column} />}
                actions={keyColumns.length > 0 ? actions : undefined}
              />
              <Pager {...open} found={rows.length} note={note} />
            </>
          )
        }
      </Loaded>
      <Drawer
        opened={view.editing !== undefined}
        onClose={closeEditor}
        closeOnClickOutside={false}
        size="lg"
        title={view.editing?.length ? `Edit row ${view.editing.join(', ')}` : 'Insert a row'}
      >
        {view.editing && <RowEditor {...open} rowKey={keyOf(view.editing)} close={closeEditor} />}
      </Drawer>
    </>
  );
}
