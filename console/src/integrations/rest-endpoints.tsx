import { Checkbox, Group } from '@mantine/core';
import { Route } from 'lucide-react';
import type { Metadata } from '../client/document.js';
import type { Command } from '../client/metadata.js';
import { serverUrl } from '../client/page.js';
import { Snippet } from '../components/listing.js';
import { useDraft } from '../forms/draft.js';
import { CodeField, listOf, Row, TextField, textOf } from '../forms/fields.js';
import { collectionsOf } from './collections.js';
import { atomically, type Entry, type Kind } from './kind.js';

interface Endpoint extends Entry {
  readonly url: string;
  readonly methods: readonly string[];
  readonly definition: { readonly query: { readonly collection_name: string; readonly query_name: string } };
  readonly comment?: string;
}

/** Where new endpoints keep their queries. Making one does not put it on the allow list. */
const COLLECTION = 'rest-endpoints';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

const endpointsOf = (metadata: Metadata): readonly Endpoint[] => (metadata.rest_endpoints ?? []) as Endpoint[];

function queryOf(metadata: Metadata, { definition: { query: address } }: Endpoint): string | undefined {
  const collection = collectionsOf(metadata).find(({ name }) => name === address.collection_name);
  return collection?.definition.queries?.find(({ name }) => name === address.query_name)?.query;
}

function Fields({ entry }: { entry?: Endpoint }) {
  const { get, set, errorAt } = useDraft();
  const address = serverUrl('api/rest/').href + textOf(get('url'));
  const collection = entry?.definition.query.collection_name ?? COLLECTION;
  return (
    <>
      <Row>
        <TextField path="name" label="Name" required readOnly={entry !== undefined} placeholder="order" />
        <TextField path="comment" label="Comment" />
      </Row>
      <TextField
        path="url"
        label="Path"
        required
        placeholder="orders/:id"
        description={`Served at ${address}. A part such as :id fills the variable $id.`}
      />
      <Checkbox.Group
        label="Methods"
        value={listOf(get('methods')).map(textOf)}
        onChange={(methods) => set('methods', methods)}
        error={errorAt('methods')}
      >
        <Group gap="xl" my={6}>
          {METHODS.map((method) => (
            <Checkbox key={method} value={method} label={method} />
          ))}
        </Group>
      </Checkbox.Group>
      <CodeField
        path="query"
        label="Query or mutation"
        description={`It is kept in the collection “${collection}”, to which the allow list applies.`}
        placeholder="query ($id: Int!) { orders_by_pk(id: $id) { total } }"
        minHeight={140}
      />
    </>
  );
}

export const restEndpoints: Kind<Endpoint> = {
  path: 'rest',
  title: 'REST endpoints',
  noun: 'REST endpoint',
  icon: Route,
  purpose: 'A REST endpoint runs a saved query or mutation at a plain URL, with the caller’s permissions.',
  loss: 'Its URL answers 404 from then on.',
  entriesOf: endpointsOf,
  columns: [
    { title: 'Methods', cell: ({ methods }) => methods.join(', ') },
    { title: 'Path', cell: ({ url }) => <Snippet>{`/api/rest/${url}`}</Snippet> },
    { title: 'Comment', cell: ({ comment }) => comment },
  ],
  draftOf: (metadata, entry) => (entry ? { ...entry, query: queryOf(metadata, entry) } : { methods: ['GET'] }),
  Fields,
  saving({ query = '', ...endpoint }, metadata, entry) {
    const address = entry?.definition.query ?? { collection_name: COLLECTION, query_name: endpoint.name };
    const saved = entry && queryOf(metadata, entry);
    const commands: Command[] = entry ? [{ type: 'drop_rest_endpoint', args: { name: entry.name } }] : [];
    if (!collectionsOf(metadata).some(({ name }) => name === address.collection_name)) {
      commands.push({
        type: 'create_query_collection',
        args: { name: address.collection_name, definition: { queries: [] } },
      });
    }
    if (query !== saved) {
      if (saved !== undefined) commands.push({ type: 'drop_query_from_collection', args: address });
      commands.push({ type: 'add_query_to_collection', args: { ...address, query } });
    }
    return atomically([
      ...commands,
      { type: 'create_rest_endpoint', args: { ...endpoint, definition: { query: address } } },
    ]);
  },
  deleting(entry, metadata) {
    const address = entry.definition.query;
    const users = endpointsOf(metadata).filter(
      ({ definition: { query } }) => query.collection_name === COLLECTION && query.query_name === address.query_name,
    );
    const drop = { type: 'drop_rest_endpoint', args: { name: entry.name } };
    const isOwnQuery = address.collection_name === COLLECTION && users.length === 1 && queryOf(metadata, entry);
    return isOwnQuery ? [drop, { type: 'drop_query_from_collection', args: address }] : drop;
  },
};
