import { beforeAll, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';

const BIG = '9007199254740993';
const LONG = '1234567890123456789012345678901234567.891';
let app: TestRowcast;

const send = async (query, variables = '{}', server = app) =>
  (await server.post('/v1/graphql', `{"query":${JSON.stringify(query)},"variables":${variables}}`)).text;

beforeAll(async () => {
  app = await startRowcast({
    sql: 'CREATE TABLE amount (id bigint PRIMARY KEY, value numeric, small int2, extra jsonb)',
  });
  await app.track('amount');
});

const withVariables = `mutation ($id: bigint, $value: numeric) {
  insert_amount_one(object: { id: $id, value: $value }) { id value } }`;

test.for([
  ['a literal', `mutation { insert_amount_one(object: { id: ${BIG}, value: ${LONG} }) { id value } }`, '{}'],
  ['a JSON number', withVariables, `{"id":${BIG},"value":${LONG}}`],
  ['a string', withVariables, `{"id":"${BIG}","value":"${LONG}"}`],
])('every digit of %s is stored and sent back', async ([, query, variables]) => {
  await app.sql('TRUNCATE amount');
  expect(await send(query, variables)).toBe(`{"data":{"insert_amount_one":{"id":${BIG},"value":${LONG}}}}`);
  expect(await app.sql('SELECT id, value FROM amount')).toEqual([{ id: BIG, value: LONG }]);
});

test('digits survive in filters, inside JSON and in the JSON query API', async () => {
  await app.sql(`TRUNCATE amount; INSERT INTO amount (id) VALUES (${BIG}), (${BIG} - 1)`);
  const update = `mutation ($ids: [bigint!], $extra: jsonb) {
    update_amount(where: { id: { _in: $ids } }, _set: { extra: $extra }) { returning { id extra } } }`;
  expect(await send(update, `{"ids":[${BIG}],"extra":{"n":${LONG}}}`)).toContain(
    `[{"id":${BIG},"extra":{"n": ${LONG}}}]`,
  );
  const legacy = await app.post(
    '/v2/query',
    `{"type":"select","args":{"table":"amount","columns":["id"],"where":{"id":${BIG}}}}`,
  );
  expect(legacy.text).toBe(`[{"id":${BIG}}]`);
});

test('big numbers are strings when that is asked for', async () => {
  await app.sql(`TRUNCATE amount; INSERT INTO amount VALUES (${BIG}, ${LONG}, 1)`);
  const quoting = await startRowcast({
    database: app.database,
    env: { HASURA_GRAPHQL_STRINGIFY_NUMERIC_TYPES: 'true' },
  });
  expect(await send('{ amount { id value small } }', '{}', quoting)).toBe(
    `{"data":{"amount":[{"id":"${BIG}","value":"${LONG}","small":1}]}}`,
  );
});

test.for([
  ['id: 9223372036854775808', 'parse-failed'],
  ['id: "9223372036854775808"', 'data-exception'],
  ['id: 1.5', 'parse-failed'],
  ['id: 1e400', 'parse-failed'],
  ['id: 1, small: 32768', 'parse-failed'],
])('%s is refused, not wrapped or rounded', async ([values, code]) => {
  await app.sql('TRUNCATE amount');
  const { errors } = await app.graphql(`mutation { insert_amount_one(object: { ${values} }) { id } }`);
  expect(errors[0].extensions.code).toBe(code);
  expect(await app.sql('SELECT id FROM amount')).toEqual([]);
});
