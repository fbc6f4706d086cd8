import { Button, Text } from '@mantine/core';
import { Globe, RefreshCw } from 'lucide-react';
import { isJsonObject } from '../client/json.js';
import { changeMetadata, useAction, useCall } from '../client/metadata.js';
import { ErrorNote } from '../components/error-note.js';
import { Snippet } from '../components/listing.js';
import { Loaded } from '../components/loaded.js';
import { Section } from '../components/page.js';
import {
  CheckField,
  CodeField,
  HeadersField,
  ListField,
  ListItem,
  listOf,
  NumberField,
  Row,
  TextField,
} from '../forms/fields.js';
import { type Entry, type Kind } from './kind.js';

interface RemoteSchema extends Entry {
  readonly definition: { readonly url?: string; readonly url_from_env?: string };
  readonly comment?: string;
  readonly permissions?: readonly { readonly role: string }[];
}

const roots = { queryType: 'Queries', mutationType: 'Mutations', subscriptionType: 'Subscriptions' } as const;

type Introspected = Readonly<Partial<Record<keyof typeof roots, { readonly name: string } | null>>> & {
  readonly types: readonly { readonly name: string; readonly fields: readonly { readonly name: string }[] | null }[];
};

function RootFields(schema: Introspected) {
  return Object.entries(roots).map(([root, label]) => {
    const fields = schema.types.find(({ name }) => name === schema[root as keyof typeof roots]?.name)?.fields;
    return (
      fields && (
        <Text key={root} size="sm" lineClamp={4}>
          <b>{label}:</b> {fields.map(({ name }) => name).join(', ')}
        </Text>
      )
    );
  });
}

function Offer({ name }: { name: string }) {
  const schema = useCall<{ data: { __schema: Introspected } }>('introspect_remote_schema', { name });
  const reload = useAction(() => changeMetadata({ type: 'reload_remote_schema', args: { name } }), 'Reloaded');
  const button = (
    <Button
      size="xs"
      variant="default"
      leftSection={<RefreshCw size={14} />}
      loading={reload.isPending}
      onClick={() => reload.mutate()}
    >
      Reload
    </Button>
  );
  return (
    <Section title="What it offers" description="As it was last read." actions={button}>
      <ErrorNote error={reload.error} />
      <Loaded query={schema}>{({ data }) => <RootFields {...data.__schema} />}</Loaded>
    </Section>
  );
}

const Fields = ({ entry }: { entry?: RemoteSchema }) => (
  <>
    {entry && <Offer name={entry.name} />}
    <Row>
      <TextField path="name" label="Name" required readOnly={entry !== undefined} placeholder="payments" />
      <TextField path="comment" label="Comment" />
    </Row>
    <Section title="Server">
      <Row>
        {entry?.definition.url_from_env === undefined ? (
          <TextField
            path="definition.url"
            label="URL"
            required
            placeholder="https://example.com/graphql"
            description="It may hold {{VARIABLE}}, from the server’s environment."
          />
        ) : (
          <TextField path="definition.url_from_env" label="Environment variable with the URL" required />
        )}
        <NumberField path="definition.timeout_seconds" label="Timeout in seconds" placeholder="60" />
      </Row>
      <HeadersField path="definition.headers" />
      <CheckField path="definition.forward_client_headers" label="Pass on the client’s headers" />
    </Section>
    <Section title="Names" description="For when its names clash with those that are already in the API.">
      <Row>
        <TextField path="definition.customization.root_fields_namespace" label="Put its fields under" />
        <TextField path="definition.customization.type_names.prefix" label="Prefix of its types" />
        <TextField path="definition.customization.type_names.suffix" label="Suffix of its types" />
      </Row>
    </Section>
    <Section
      title="Permissions"
      description="Every role sees all of it, unless HASURA_GRAPHQL_ENABLE_REMOTE_SCHEMA_PERMISSIONS is set. Then a role sees only the schema that it is given here."
    >
      <ListField path="permissions" noun="role">
        {(permission, remove) => (
          <ListItem remove={remove}>
            <TextField path={`${permission}.role`} label="Role" required />
            <CodeField
              path={`${permission}.definition.schema`}
              label="Its schema"
              placeholder="type Query { … }"
              minHeight={80}
            />
          </ListItem>
        )}
      </ListField>
    </Section>
  </>
);

export const remoteSchemas: Kind<RemoteSchema> = {
  path: 'remote-schemas',
  title: 'Remote schemas',
  noun: 'remote schema',
  icon: Globe,
  purpose: 'A remote schema joins another GraphQL server to this API.',
  loss: 'Its fields leave the API, and its permissions are lost.',
  entriesOf: (metadata) => (metadata.remote_schemas ?? []) as RemoteSchema[],
  columns: [
    {
      title: 'URL',
      cell: ({ definition: { url, url_from_env = '' } }) => <Snippet>{url ?? `{{${url_from_env}}}`}</Snippet>,
    },
    { title: 'Comment', cell: ({ comment }) => comment },
  ],
  draftOf: (_metadata, entry) => entry ?? {},
  Fields,
  saving({ name, definition, comment, permissions }, _metadata, entry) {
    const drops = entry?.permissions?.map(({ role }) => ({
      type: 'drop_remote_schema_permissions',
      args: { remote_schema: name, role },
    }));
    const grants = listOf(permissions)
      .filter(isJsonObject)
      .map((permission) => ({ type: 'add_remote_schema_permissions', args: { ...permission, remote_schema: name } }));
    return [
      ...(drops ?? []),
      { type: entry ? 'update_remote_schema' : 'add_remote_schema', args: { name, definition, comment } },
      ...grants,
    ];
  },
  deleting: ({ name }) => ({ type: 'remove_remote_schema', args: { name } }),
};
