// Inputs on both sides of the ceilings that are always on, at their defaults. bench/ceilings.mjs times the same ones.

export const SMALL_HEAP = ['--max-old-space-size=256'];

export const SCHEMA = `
  CREATE TABLE node (id int PRIMARY KEY, parent_id int REFERENCES node, data jsonb);
  CREATE TABLE note (id int, title text, done boolean);
  INSERT INTO node VALUES (1, 1, '{}')`;

export async function prepare(app) {
  await app.track('node', 'note');
  const using = { foreign_key_constraint_on: 'parent_id' };
  await app.metadata('pg_create_object_relationship', { table: 'node', name: 'parent', using });
  const permission = { columns: '*', filter: {} };
  await app.metadata('pg_create_select_permission', { table: 'node', role: 'user', permission });
  await app.metadata('pg_create_insert_permission', {
    table: 'note',
    role: 'user',
    permission: { columns: '*', check: {} },
  });
}

const MB = 2 ** 20;
const times = (count, item, separator = ' ') => Array.from({ length: count }, (_, n) => item(n)).join(separator);
const nested = (count, open, inner, close) => open.repeat(count) + inner + close.repeat(count);
const request = (query, variables = '{}') => `{"query":${JSON.stringify(query)},"variables":${variables}}`;
const filtered = (where) => request('query ($w: node_bool_exp) { node(where: $w) { id } }', `{"w":${where}}`);
const withJson = (json) => request('query ($j: jsonb) { node(where: { data: { _eq: $j } }) { id } }', `{"j":${json}}`);
const inserting = (count) =>
  request(
    'mutation ($rows: [note_insert_input!]!) { insert_note(objects: $rows) { affected_rows } }',
    `{"rows":[${times(count, (n) => `{"id":${n},"title":"note ${n}","done":false}`, ',')}]}`,
  );
const fragments = (count, body) =>
  request(`{ node { ...f0 } } ${times(count, (n) => `fragment f${n} on node { ${body(`...f${n + 1}`)} }`)}
    fragment f${count} on node { id }`);

/** Each is a name, the JSON of a request, and the setting that the refusal must name. */
export const pastCeilings = [
  ['a body of 20 MB', () => request(`{ node { id } } #${'a'.repeat(20 * MB)}`), /ROWCAST_MAX_\w*BYTES/],
  ['variables nested 100,000 deep', () => filtered(nested(100_000, '{"_not":', '{}', '}')), /ROWCAST_MAX_JSON_DEPTH/],
  ['7 MB of empty objects', () => filtered(`{"_or":[${'{},'.repeat(2_400_000)}{}]}`), /ROWCAST_MAX_/],
  [
    '150,000 conditions',
    () => filtered(`{"_or":[${times(150_000, (n) => `{"id":{"_eq":${n}}}`, ',')}]}`),
    /ROWCAST_MAX_/,
  ],
  [
    'selections nested 50,000 deep',
    () => request(`{ node ${nested(50_000, '{ parent ', '{ id }', '}')} }`),
    /QUERY_DEPTH/,
  ],
  [
    'an argument nested 50,000 deep',
    () => request(`{ node(where: ${nested(50_000, '{ _not: ', '{}', '}')}) { id } }`),
    /QUERY_DEPTH/,
  ],
  [
    'a type nested 50,000 deep',
    () => request(`query ($a: ${nested(50_000, '[', 'Int', ']')}) { node { id } }`),
    /QUERY_DEPTH/,
  ],
  ['a chain of 20,000 fragments', () => fragments(20_000, (next) => next), /QUERY_DEPTH/],
  [
    'fragments that double 40 times',
    () => fragments(40, (next) => `a: parent { ${next} } b: parent { ${next} }`),
    /QUERY_FIELDS/,
  ],
  ['an insert of 200,000 rows', () => inserting(200_000), /INPUT_VALUES/],
  ['2,000,000 fields', () => request(`{ node { ${'id '.repeat(2_000_000)} } }`), /QUERY_TOKENS/],
  ['2,500,000 comments', () => request(`{ node { id } } ${'#\n'.repeat(2_500_000)}`), /QUERY_TOKENS/],
  [
    'introspection that multiplies',
    () => {
      const step = (n) =>
        `fragment t${n} on __Type { a: fields { type { ...t${n + 1} } } b: fields { type { ...t${n + 1} } } }`;
      return request(`{ __schema { types { ...t0 } } } ${times(25, step)} fragment t25 on __Type { name }`);
    },
    /ROWCAST_MAX_/,
  ],
];

/** Large, but past no ceiling. The server may refuse one for another reason, as long as it answers. */
export const belowCeilings = [
  ['a string of 7 MB', () => withJson(JSON.stringify('a'.repeat(7 * MB)))],
  ['a list of 900,000 ids', () => filtered(`{"id":{"_in":[${times(900_000, (n) => n, ',')}]}}`)],
  ['300,000 long numbers', () => withJson(`[${times(300_000, () => '9007199254740993', ',')}]`)],
  ['an object with 500,000 keys', () => withJson(`{${times(500_000, (n) => `"k${n}":1`, ',')}}`)],
  ['30,000 conditions', () => filtered(`{"_or":[${times(30_000, (n) => `{"id":{"_eq":${n}}}`, ',')}]}`)],
  ['an insert of 20,000 rows', () => inserting(20_000)],
  ['one field 19,000 times', () => request(`{ node { ${'id '.repeat(19_000)} } }`)],
  ['one relationship 9,000 times', () => request(`{ node { ${'parent { id } '.repeat(9000)} } }`)],
  ['19,000 aliases', () => request(`{ node { ${times(19_000, (n) => `a${n}: id`)} } }`)],
  ['19,000 unknown fields', () => request(`{ node { ${times(19_000, (n) => `a${n}`)} } }`)],
  [
    '9,000 fragments',
    () =>
      request(`{ node { ${times(9000, (n) => `...f${n}`)} } } ${times(9000, (n) => `fragment f${n} on node { id }`)}`),
  ],
  ['20,000 operations', () => request(times(20_000, (n) => `query q${n} { node { id } }`))],
  ['30,000 variables', () => request(`query (${times(30_000, (n) => `$v${n}: Int`)}) { node { id } }`)],
  ['selections nested 95 deep', () => request(`{ node ${nested(95, '{ parent ', '{ id }', '}')} }`)],
  [
    'introspection under 1,500 aliases',
    () =>
      request(
        `{ ${times(1500, (n) => `a${n}: __schema { types { name fields { name args { name } type { name } } inputFields { name } } }`)} }`,
      ),
  ],
];
