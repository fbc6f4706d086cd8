import { Anchor, Button, Group, Table, Text } from '@mantine/core';
import { Pencil, Trash2 } from 'lucide-react';
import { Link } from 'react-router';
import { targetOf } from '../../client/catalog.js';
import { displayName, findTable, relationshipsOf } from '../../client/document.js';
import { changeMetadata, useMetadata } from '../../client/metadata.js';
import { confirm } from '../../components/confirm.js';
import { openDialog } from '../../components/form.js';
import { IconButton } from '../../components/icon-button.js';
import { Section } from '../../components/page.js';
import { tablePath } from '../../components/table-sidebar.js';
import type { OpenTable } from '../address.js';
import { ManualRelationshipForm, RenameRelationshipForm } from './forms.js';
import { RelationshipKind, Suggestions } from './suggestions.js';

export function Relationships({ source, table, shape }: OpenTable) {
  const relationships = relationshipsOf(findTable(useMetadata(), source, table));
  const add = () =>
    openDialog('Add a relationship', (close) => <ManualRelationshipForm source={source} table={table} close={close} />);
  const rename = (name: string) =>
    openDialog(`Rename ${name}`, (close) => (
      <RenameRelationshipForm source={source} table={table} name={name} close={close} />
    ));
  const remove = (relationship: string) =>
    confirm({
      title: `Remove the relationship ${relationship}?`,
      body: 'Queries that use the field will fail. No row or foreign key changes.',
      option: 'Also remove the permissions whose rules go through it',
      verb: 'Remove',
      action: (cascade) =>
        changeMetadata({ type: 'pg_drop_relationship', args: { source, table, relationship, cascade } }),
    });
  const actions = (
    <Button size="xs" variant="default" onClick={add}>
      Add a relationship
    </Button>
  );
  return (
    <>
      <Section title="Tracked relationships" actions={actions}>
        {relationships.length === 0 && (
          <Text size="sm" c="dimmed">
            None yet. Add a foreign key under Structure to get a suggestion, or join any two columns here.
          </Text>
        )}
        <Table verticalSpacing={4}>
          <Table.Tbody>
            {relationships.map((relationship) => {
              const { name, type, using } = relationship;
              const target = targetOf(relationship, shape);
              const pairs = Object.entries(using.manual_configuration?.column_mapping ?? {});
              return (
                <Table.Tr key={name}>
                  <Table.Td w={80}>
                    <RelationshipKind type={type} />
                  </Table.Td>
                  <Table.Td>{name}</Table.Td>
                  <Table.Td>
                    {target && (
                      <Anchor component={Link} size="sm" to={tablePath('data', source, target, 'relationships')}>
                        → {displayName(target)}
                      </Anchor>
                    )}
                  </Table.Td>
                  <Table.Td c="dimmed">{pairs.map((pair) => pair.join(' = ')).join(', ') || 'By foreign key'}</Table.Td>
                  <Table.Td w={80}>
                    <Group gap={0} wrap="nowrap">
                      <IconButton icon={Pencil} label={`Rename ${name}`} onClick={() => rename(name)} />
                      <IconButton icon={Trash2} label={`Remove ${name}`} onClick={() => remove(name)} />
                    </Group>
                  </Table.Td>
                </Table.Tr>
              );
            })}
          </Table.Tbody>
        </Table>
      </Section>
      <Suggestions source={source} table={table} />
    </>
  );
}
