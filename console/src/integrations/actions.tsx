import { Workflow } from 'lucide-react';
import { rolesOf, type Metadata } from '../client/document.js';
import { isJsonObject, type JsonObject } from '../client/json.js';
import { useMetadata } from '../client/metadata.js';
import { Snippet } from '../components/listing.js';
import { Section } from '../components/page.js';
import { faultAt } from '../forms/draft.js';
import {
  CheckField,
  CodeField,
  HeadersField,
  listOf,
  NumberField,
  Row,
  TagsField,
  TextField,
  textOf,
} from '../forms/fields.js';
import { TransformSection } from '../forms/transform.js';
import { readSdl, sdlOf } from './action-sdl.js';
import { atomically, type Entry, type Kind } from './kind.js';

interface Action extends Entry {
  readonly definition: {
    readonly handler: string;
    readonly type?: string;
    readonly kind?: string;
    readonly arguments?: readonly { readonly name: string }[];
  };
  readonly permissions?: readonly { readonly role: string }[];
}

const EXAMPLE = `type Mutation {
  greet(name: String!): Greeting
}

type Greeting {
  text: String!
}
`;

const customTypesOf = ({ custom_types: types }: Metadata): JsonObject => (isJsonObject(types) ? types : {});

const grantedRoles = (action?: Action): string[] => action?.permissions?.map(({ role }) => role) ?? [];

function Fields({ entry }: { entry?: Action }) {
  const input = Object.fromEntries(entry?.definition.arguments?.map(({ name }) => [name, name]) ?? [['name', 'Ada']]);
  const sample = { action: { name: entry?.name ?? 'greet' }, input, session_variables: { 'x-hasura-role': 'user' } };
  return (
    <>
      <CodeField
        path="sdl"
        label="Signature and types"
        description="One field of Mutation or Query, and the types that it needs. A type is shared with other actions that name it."
        minHeight={160}
      />
      <TagsField
        path="roles"
        label="Roles that may call it"
        description="An admin always may."
        data={rolesOf(useMetadata())}
      />
      <Section title="Handler">
        <Row>
          <TextField
            path="definition.handler"
            label="URL"
            required
            placeholder="https://example.com/greet"
            description="It may hold {{VARIABLE}}, from the server’s environment."
          />
          <NumberField path="definition.timeout" label="Timeout in seconds" placeholder="30" />
        </Row>
        <HeadersField path="definition.headers" />
        <CheckField path="definition.forward_client_headers" label="Pass on the client’s headers" />
        <CheckField
          path="definition.kind"
          on="asynchronous"
          label="Run in the background"
          description="The mutation answers at once with an id, by which the result can be subscribed to."
        />
      </Section>
      <TransformSection path="definition.request_transform" urlPath="definition.handler" sample={sample} />
    </>
  );
}

export const actions: Kind<Action> = {
  path: 'actions',
  title: 'Actions',
  noun: 'action',
  icon: Workflow,
  purpose: 'An action is a query or mutation that your own HTTP handler answers.',
  loss: 'Clients can no longer call it, and the results of its background runs are deleted. Its types stay.',
  entriesOf: (metadata) => (metadata.actions ?? []) as Action[],
  columns: [
    {
      title: 'Kind',
      cell: ({ definition: { type = 'mutation', kind } }) => (kind === 'asynchronous' ? 'background mutation' : type),
    },
    { title: 'Handler', cell: ({ definition }) => <Snippet>{definition.handler}</Snippet> },
    { title: 'Roles', cell: (action) => ['admin', ...grantedRoles(action)].join(', ') },
  ],
  draftOf(metadata, entry) {
    if (!entry) return { sdl: EXAMPLE };
    const { kind } = entry.definition;
    const definition = { ...entry.definition, kind: kind === 'asynchronous' ? kind : undefined };
    return { sdl: sdlOf(entry, customTypesOf(metadata)), definition, roles: grantedRoles(entry) };
  },
  Fields,
  saving({ sdl, definition, roles }, metadata, entry) {
    const { name, action, types } = readSdl(
      textOf(sdl),
      isJsonObject(definition) ? definition : {},
      customTypesOf(metadata),
    );
    if (entry && name !== entry.name) throw faultAt('sdl', `An action cannot be renamed. This one is “${entry.name}”.`);
    const [had, wanted] = [grantedRoles(entry), listOf(roles).map(textOf)];
    const forRoles = (type: string, among: string[], except: string[]) =>
      among.filter((role) => !except.includes(role)).map((role) => ({ type, args: { action: name, role } }));
    return atomically([
      { type: 'set_custom_types', args: types },
      { type: entry ? 'update_action' : 'create_action', args: { ...action } },
      ...forRoles('drop_action_permission', had, wanted),
      ...forRoles('create_action_permission', wanted, had),
    ]);
  },
  deleting: ({ name }) => ({ type: 'drop_action', args: { name } }),
};
