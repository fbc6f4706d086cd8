// Counts the calls that each kind of remote relationship makes as the rows grow tenfold, and measures what a remote
// schema costs a request that does not use it.
import { serveGraphql } from '../test/remote/support/yoga.mjs';
import { benchmark, httpLoad, median, percent, printTable, startPostgres, startServer } from './support/index.mjs';

const SIZES = [100, 1000];
const REPEATS = 7;
const LOAD = { connections: 32, seconds: 3 };

const rows = `SELECT id, 'row ' || id AS name FROM generate_series(1, ${SIZES.at(-1)}) AS id`;
const customers = `CREATE TABLE customer AS ${rows}; ALTER TABLE customer ADD PRIMARY KEY (id)`;
// Each statement has a time of its own, so the distinct times in a result count the statements behind it.
const invoices = `
  CREATE TABLE stored AS ${rows}; ALTER TABLE stored ADD PRIMARY KEY (id); ANALYZE stored;
  CREATE VIEW invoice AS SELECT id, name, statement_timestamp()::text AS statement FROM stored`;

const service = (name) => ({
  typeDefs: `type ${name}_item { id: Int! name: String! }
    type Query { ${name}(id: Int!): ${name}_item ${name}_list(limit: Int!): [${name}_item!]! }`,
  resolvers: {
    Query: {
      [name]: (_, { id }) => ({ id, name: `${name} ${id}` }),
      [`${name}_list`]: (_, { limit }) => Array.from({ length: limit }, (_, index) => ({ id: index + 1 })),
    },
  },
});

const relationships = {
  badge: {
    to_remote_schema: {
      remote_schema: 'badge',
      lhs_fields: ['id'],
      remote_field: { badge: { arguments: { id: '$id' } } },
    },
  },
  invoice: {
    to_source: { source: 'billing', table: 'invoice', relationship_type: 'object', field_mapping: { id: 'id' } },
  },
};

const joins = [
  ['table to remote schema', 'customer', 'badge { name }'],
  ['table to another source', 'customer', 'invoice { statement }'],
  ['remote schema to remote schema', 'account_list', 'badge { name }'],
  ['remote schema to table', 'account_list', 'invoice { statement }'],
];

async function connectAll(app, billing, remotes) {
  await app.metadata('pg_add_source', {
    name: 'billing',
    configuration: { connection_info: { database_url: billing.url } },
  });
  await app.metadata('pg_track_table', { source: 'billing', table: 'invoice' });
  for (const [name, { url }] of Object.entries(remotes))
    await app.metadata('add_remote_schema', { name, definition: { url } });
  for (const [name, definition] of Object.entries(relationships)) {
    await app.metadata('pg_create_remote_relationship', { table: 'customer', name, definition });
    await app.metadata('create_remote_schema_remote_relationship', {
      remote_schema: 'account',
      type: 'account_item',
      name,
      definition,
    });
  }
}

async function measureJoin(app, { badge }, root, selection, size) {
  const [times, calls] = [[], []];
  for (let repeat = 0; repeat < REPEATS; repeat++) {
    const [before, start] = [badge.calls.length, performance.now()];
    const { data, errors } = await app.graphql(`{ rows: ${root}(limit: ${size}) { joined: ${selection} } }`);
    times.push(performance.now() - start);
    if (errors || data.rows.filter(({ joined }) => joined).length !== size)
      throw new Error(`a join went wrong: ${JSON.stringify(errors)}`);
    const statements = new Set(data.rows.flatMap(({ joined }) => joined.statement ?? []));
    calls.push(badge.calls.length - before + statements.size);
  }
  return { [`calls, ${size} rows`]: Math.max(...calls), [`ms, ${size} rows`]: median(times) };
}

async function comparePostgresOnly(servers) {
  const body = JSON.stringify({ query: '{ customer_by_pk(id: 1) { name } }' });
  const rates = servers.map(() => []);
  for (let round = 0; round < 4; round++) {
    for (const [index, app] of servers.entries()) {
      const { rate } = await httpLoad({ url: `${app.url}/v1/graphql`, headers: app.headersFor(), body, ...LOAD });
      rates[index].push(rate);
    }
  }
  const [plain, connected] = rates.map((all) => Math.max(...all));
  printTable('A row by key, best of four rounds', [
    { server: 'no remote schemas', 'requests/s': plain, share: percent(plain, plain) },
    { server: 'two remote schemas, four relationships', 'requests/s': connected, share: percent(connected, plain) },
  ]);
}

const remotes = { account: await serveGraphql(service('account')), badge: await serveGraphql(service('badge')) };
await benchmark(async () => {
  const postgres = await startPostgres();
  const [plain, app] = [
    await startServer(await postgres.createDatabase(customers)),
    await startServer(await postgres.createDatabase(customers)),
  ];
  await Promise.all([plain.track('customer'), app.track('customer')]);
  await connectAll(app, await postgres.createDatabase(invoices), remotes);

  const results = [];
  for (const [join, root, selection] of joins) {
    const result = { join };
    for (const size of SIZES) Object.assign(result, await measureJoin(app, remotes, root, selection, size));
    results.push(result);
  }
  printTable(`Calls to the far end of a join, and the median time of ${REPEATS} whole requests`, results);
  await comparePostgresOnly([plain, app]);
}).finally(() => Promise.all(Object.values(remotes).map((remote) => remote.close())));
