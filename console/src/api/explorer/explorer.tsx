import { useSchemaStore } from '@graphiql/react';
import { Anchor, Box, SegmentedControl, Stack, Text, TextInput } from '@mantine/core';
import { OperationTypeNode, type SelectionNode } from 'graphql';
import { Search } from 'lucide-react';
import { useState } from 'react';
import { Link } from 'react-router';
import { Loading } from '../../components/loaded.js';
import { VirtualList } from '../../components/virtual-list.js';
import { useEditors, useEditorText } from '../editors.js';
import { operationIn } from './operation.js';
import { fieldRows, fieldsOf, type Row } from './rows.js';

const types = [
  { value: OperationTypeNode.QUERY, label: 'Query' },
  { value: OperationTypeNode.MUTATION, label: 'Mutation' },
  { value: OperationTypeNode.SUBSCRIPTION, label: 'Subscription' },
];

function ValueField({ name, text, choices, set }: NonNullable<Row['value']> & { name: string }) {
  const label = `Value of ${name}`;
  if (!choices)
    return <input type="text" aria-label={label} value={text} onChange={(event) => set(event.target.value)} />;
  return (
    <select aria-label={label} value={text} onChange={(event) => set(event.target.value)}>
      {choices.map((choice) => (
        <option key={choice}>{choice}</option>
      ))}
    </select>
  );
}

const ExplorerRow = ({ depth, name, type, isArgument, isOn, toggle, value }: Row) => (
  <div className="explorer-row" data-argument={isArgument || undefined} style={{ paddingLeft: depth * 14 }}>
    <label title={`${name}: ${type}`}>
      <input type="checkbox" checked={isOn} onChange={toggle} />
      <span>{isArgument ? `${name}:` : name}</span>
    </label>
    {value && <ValueField name={name} {...value} />}
  </div>
);

function Fields({ type, search }: { type: OperationTypeNode; search: string }) {
  const { schema, fetchError } = useSchemaStore();
  const { queryEditor } = useEditors();
  const operation = operationIn(useEditorText('queryEditor'), type, queryEditor?.operationName);
  if (fetchError) return <Text size="sm">The schema could not be read. The response says why.</Text>;
  if (!schema) return <Loading />;
  if (!operation) return <Text size="sm">The explorer comes back once the editor holds valid GraphQL.</Text>;

  const root = schema.getRootType(type);
  const fields = (root ? fieldsOf(root) : []).filter(({ name }) => name !== 'no_queries_available');
  if (fields.length === 0) {
    return (
      <Text size="sm">
        This role has no {type} fields. Track a table under{' '}
        <Anchor component={Link} to="/data" inherit underline="always">
          Data
        </Anchor>
        , or grant it a permission.
      </Text>
    );
  }

  const write = (selections: readonly SelectionNode[]): void => {
    const { text, start } = operation.rewrite(selections);
    queryEditor?.setValue(text);
    // The cursor decides which operation runs.
    queryEditor?.setCursor(queryEditor.posFromIndex(start));
  };
  const found = fields.filter(({ name }) => name.toLowerCase().includes(search.trim().toLowerCase()));
  if (found.length === 0) return <Text size="sm">No field has such a name.</Text>;
  return (
    <VirtualList label="Fields" items={fieldRows(found, operation.selections, write)} rowHeight={26} maxHeight="100%">
      {(row) => <ExplorerRow {...row} />}
    </VirtualList>
  );
}

/** Builds an operation by ticking fields. GraphiQL's own explorer draws every field of the schema, and stalls on a large one. */
export function Explorer() {
  const [type, setType] = useState(OperationTypeNode.QUERY);
  const [search, setSearch] = useState('');
  return (
    <Stack gap="xs" h="100%">
      <SegmentedControl size="xs" flex="none" aria-label="Operation" data={types} value={type} onChange={setType} />
      <TextInput
        type="search"
        size="xs"
        aria-label="Find a field"
        placeholder="Find a field"
        leftSection={<Search size={14} />}
        value={search}
        onChange={(event) => setSearch(event.currentTarget.value)}
      />
      <Box flex={1} mih={0}>
        <Fields type={type} search={search} />
      </Box>
    </Stack>
  );
}
