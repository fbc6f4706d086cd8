import { createGraphQLError } from 'graphql-yoga';
import { cleanUp, type TestRowcast } from '../../support/index.js';
import { serveGraphql } from './yoga.mjs';

export type TestRemote = Awaited<ReturnType<typeof startRemote>>;

export const WITH_PERMISSIONS = { HASURA_GRAPHQL_ENABLE_REMOTE_SCHEMA_PERMISSIONS: 'true' };

export async function startRemote(definition, options?) {
  const remote = await serveGraphql(definition, options);
  cleanUp(remote.close);
  return remote;
}

/** Adds a remote schema for as long as the test, or else the file, runs. */
export async function addRemote(app: TestRowcast, name: string, { url }: { url: string }, definition = {}) {
  await app.metadata('add_remote_schema', { name, definition: { url, ...definition } });
  cleanUp(() => app.post('/v1/metadata', { type: 'remove_remote_schema', args: { name, cascade: true } }));
}

export const grant = (app: TestRowcast, remote_schema: string, role: string, schema: string) =>
  app.metadata('add_remote_schema_permissions', { remote_schema, role, definition: { schema } });

export const messageOf = (body): string => body.errors?.[0].message;

export const fail = (message: string, extensions = {}) => {
  throw createGraphQLError(message, { extensions });
};

const users = [
  { __typename: 'User', id: '1', name: 'Ada', email: 'ada@example.com', teamId: 10 },
  { __typename: 'User', id: '2', name: 'Ben', email: 'ben@example.com', teamId: null },
];
const bot = { __typename: 'Bot', id: '3', name: 'Cog', maker: 'ACME', ownerId: '1' };
const posts = [
  { __typename: 'Post', id: '7', title: 'Engines', authorId: '1', state: 'LIVE' },
  { __typename: 'Post', id: '8', title: 'Notes', authorId: '1', state: 'DRAFT' },
  { __typename: 'Post', id: '9', title: 'Hello', authorId: '2', state: 'LIVE' },
];

const echo = (_: unknown, args: unknown) => JSON.stringify(args);
const postsWhere = (_: unknown, { where = {}, limit }) =>
  posts.filter((post) => Object.entries(where).every(([key, value]) => post[key] === value)).slice(0, limit);

/** A small forum with some of everything that a schema can have. */
export const forum = {
  typeDefs: /* GraphQL */ `
    directive @shout(times: Int = 1) on FIELD
    scalar Json
    enum State {
      DRAFT
      LIVE
    }
    interface Account {
      id: ID!
      name: String!
      friend: Account
      greeting(from: String): String
    }
    "Someone who writes."
    type User implements Account {
      id: ID!
      name: String!
      friend: Account
      greeting(from: String): String
      email: String
      teamId: Int
      nick: String @deprecated(reason: "Use name.")
      broken: String
    }
    type Bot implements Account {
      id: ID!
      name: String!
      friend: Account
      greeting(from: String): String
      maker: String
      ownerId: ID
    }
    type Post {
      id: ID!
      title: String!
      authorId: ID!
      state: State!
    }
    union Hit = User | Bot | Post
    input PostFilter {
      authorId: ID
      state: State
    }
    input Draft {
      title: String!
      authorId: ID
      tags: [String]
    }
    type Archive {
      posts(where: PostFilter, limit: Int): [Post!]!
    }
    type Query {
      user(id: ID!): User
      strictUser(id: ID!): User!
      users: [User!]!
      accounts: [Account!]!
      search: [Hit!]!
      posts(where: PostFilter, limit: Int): [Post!]!
      archive(year: Int!): Archive
      echo(text: String, count: Int, flag: Boolean, ids: [Int!], json: Json, draft: Draft, drafts: [Draft]): String
      page(state: State! = DRAFT): String
    }
    type Mutation {
      publish(draft: Draft!): String
      logIn: Boolean
      refuse: Boolean
    }
  `,
  resolvers: {
    User: {
      friend: () => bot,
      greeting: echo,
      broken: ({ id }) => (id === '2' ? fail('it broke', { code: 'BROKEN', internal: 'for admins' }) : 'fine'),
    },
    Bot: { friend: () => users[0], greeting: echo },
    Archive: { posts: postsWhere },
    Query: {
      user: (_, { id }) => (id === '13' ? fail(`user ${id} is unlucky`) : users.find((user) => user.id === id)),
      strictUser: (_, { id }) => users.find((user) => user.id === id) ?? fail(`no user ${id}`, { code: 'NOT_FOUND' }),
      users: () => users,
      accounts: () => [users[0], bot],
      search: () => [users[0], bot, posts[2]],
      posts: postsWhere,
      archive: () => ({}),
      echo,
      page: echo,
    },
    Mutation: {
      publish: echo,
      refuse: () => fail('refused'),
      logIn(_, __, { response }) {
        response.setHeader('set-cookie', ['a=1; HttpOnly', 'b=2']).setHeader('x-quota', '9').setHeader('x-node', 'n1');
        return true;
      },
    },
  },
};
