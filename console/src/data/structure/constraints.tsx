import { Button, Table, Text } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { Trash2 } from 'lucide-react';
import { literal, qualified } from '../../client/quote.js';
import { selectRows } from '../../client/sql.js';
import { ErrorNote } from '../../components/error-note.js';
import { openDialog } from '../../components/form.js';
import { IconButton } from '../../components/icon-button.js';
import { Section } from '../../components/page.js';
import type { OpenTable } from '../address.js';
import { ConstraintForm } from './constraint-form.js';
import { askToDrop } from './ddl-form.js';
import { dropConstraint, dropIndex } from './ddl.js';

const indexesOf = (table: string): string => `
  SELECT c.relname AS name, pg_get_indexdef(c.oid) AS definition
  FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
  WHERE i.indrelid = to_regclass(${literal(table)})
    AND NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conindid = c.oid AND k.conrelid = i.indrelid AND k.contype <> 'f')
  ORDER BY 1`;

export function Constraints(open: OpenTable) {
  const { source, table, shape } = open;
  const { data: indexes = [], error } = useQuery({
    queryKey: ['indexes', source, table],
    queryFn: () => selectRows<{ name: string; definition: string }>(source, indexesOf(qualified(table))),
  });
  const items = [
    ...shape.constraints.map((item) => ({
      ...item,
      loss: 'Rows are no longer held to it.',
      ddl: dropConstraint(table, item),
    })),
    ...indexes.map((item) => ({ ...item, loss: 'Queries that use it get slower.', ddl: dropIndex(table, item) })),
  ];
  const title = 'Add a constraint or index';
  const add = (
    <Button
      size="xs"
      variant="default"
      onClick={() => openDialog(title, (close) => <ConstraintForm {...open} close={close} />)}
    >
      {title}
    </Button>
  );
  return (
    <Section title="Constraints and indexes" actions={add}>
      <ErrorNote error={error} />
      {items.length === 0 && (
        <Text size="sm" c="dimmed">
          None yet. Add a primary key first: it gives the table its queries and mutations by key.
        </Text>
      )}
      <Table verticalSpacing={4}>
        <Table.Tbody>
          {items.map(({ name, definition, loss, ddl }) => (
            <Table.Tr key={ddl.up}>
              <Table.Td className="as-written">{name}</Table.Td>
              <Table.Td ff="monospace" fz={13} className="as-written">
                {definition}
              </Table.Td>
              <Table.Td w={52}>
                <IconButton icon={Trash2} label={`Drop ${name}`} onClick={() => askToDrop(source, name, loss, ddl)} />
              </Table.Td>
            </Table.Tr>
          ))}
        </Table.Tbody>
      </Table>
    </Section>
  );
}
