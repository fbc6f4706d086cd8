import { Badge, Text, TextInput } from '@mantine/core';
import { useState } from 'react';
import { displayName, sameName, tablesOf, type QualifiedName } from '../../client/document.js';
import { useCall, useMetadata, type Command } from '../../client/metadata.js';
import { ErrorNote } from '../../components/error-note.js';
import { TrackList } from '../track-list.js';
import { withNames, type Suggestion } from './naming.js';

export const useSuggestions = (source: string, table?: QualifiedName) =>
  useCall<{ relationships: Suggestion[] }>('pg_suggest_relationships', {
    source,
    tables: table && [table],
    omit_tracked: true,
  });

const describe = ({ table, columns }: Suggestion['from']): string => `${displayName(table)} (${columns.join(', ')})`;

export const RelationshipKind = ({ type }: Pick<Suggestion, 'type'>) => (
  <Badge color={type === 'object' ? 'indigo' : 'teal'} w={64} flex="none">
    {type}
  </Badge>
);

/** The foreign keys of a source, or of one of its tables, that are not relationships yet. */
export function Suggestions({ source, table }: { source: string; table?: QualifiedName }) {
  const { data, error } = useSuggestions(source, table);
  const [chosenNames, setChosenNames] = useState(new Map<string, string>());
  const own = data?.relationships.filter(({ from }) => !table || sameName(from.table, table)) ?? [];
  const items = withNames(own, tablesOf(useMetadata(), source)).map((item) => ({
    ...item,
    name: chosenNames.get(item.id) ?? item.name,
  }));

  const create = ({ type, name, from, to }: (typeof items)[number]): Command => {
    const key = from.constraint_name === undefined ? { table: to.table, columns: to.columns } : from.columns;
    return {
      type: `pg_create_${type}_relationship`,
      args: { source, table: from.table, name, using: { foreign_key_constraint_on: key } },
    };
  };
  return (
    <>
      <ErrorNote error={error} />
      <TrackList
        title="Suggested relationships"
        description="Each follows a foreign key, and becomes a field that queries and permission rules can go through."
        items={items}
        nameOf={({ from, name }) => `${displayName(from.table)}.${name}`}
        track={(some) => some.map(create)}
      >
        {({ id, type, name, from, to }) => (
          <>
            <RelationshipKind type={type} />
            <Text size="sm" truncate flex={1}>
              {describe(from)} → {describe(to)}
            </Text>
            <TextInput
              size="xs"
              w={220}
              aria-label={`Name of the field from ${describe(from)} to ${describe(to)}`}
              value={name}
              onChange={(event) => setChosenNames(new Map(chosenNames).set(id, event.currentTarget.value))}
            />
          </>
        )}
      </TrackList>
    </>
  );
}
