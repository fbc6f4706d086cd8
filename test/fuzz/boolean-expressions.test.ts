import fc from 'fast-check';
import { stringifyJson } from '../../src/json/stringify.js';
import { isJsonObject } from '../../src/json/value.js';
import { startRowcast } from '../support/index.js';
import { anyScalar, anyValue, asText, mutatedJson, objectOf } from './mutations.js';
import { fuzz, outcomeOfReply } from './support.js';

const comparisons = ['_eq', '_neq', '_gt', '_lte'];
const patterns = ['_like', '_nilike', '_similar', '_regex', '_niregex'];
const containment = ['_contains', '_contained_in'];

/** Each column's type, a value of it, and the operators that only some types have. */
const columns = {
  id: ['integer PRIMARY KEY', 1],
  big: ['bigint', '9007199254740993'],
  price: ['numeric(10, 2)', 1.5],
  ratio: ['real', 0.5],
  done: ['boolean', true],
  name: ['text', 'a', patterns],
  email: ['citext', 'A', patterns],
  at: ['timestamptz', '2030-01-01T00:00:00Z'],
  span: ['interval', '1 day'],
  key: ['uuid', '00000000-0000-0000-0000-000000000000'],
  mood: ['mood', 'glad'],
  stock: ['positive', '1'],
  bytes: ['bytea', '\\x00'],
  words: ['tsvector', 'a'],
  place: ['point', '(1,2)'],
  plain: ['json', '1'],
  tags: ['text[]', '{a}', containment],
  data: ['jsonb', '{}', [...containment, '_has_key', '_has_keys_any', '_jsonb_path_exists', '_jsonb_path_match']],
  path: ['ltree', 'a.b', ['_ancestor', '_descendant_any', '_matches', '_matches_any', '_matches_fulltext']],
};

const app = await startRowcast({
  sql: `CREATE EXTENSION citext; CREATE EXTENSION ltree;
    CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
    CREATE TABLE item (${Object.entries(columns).map(([name, [type]]) => `${name} ${type}`)}, parent_id integer REFERENCES item);
    INSERT INTO item VALUES (${Object.values(columns).map(([, value]) => `'${value}'`)}, 1);
    CREATE FUNCTION loud(i item) RETURNS text LANGUAGE sql STABLE AS 'SELECT upper(i.name)'`,
});
await app.metadata('replace_metadata', {
  version: 2,
  tables: [
    {
      table: 'item',
      object_relationships: [{ name: 'parent', using: { foreign_key_constraint_on: 'parent_id' } }],
      array_relationships: [
        { name: 'children', using: { foreign_key_constraint_on: { table: 'item', column: 'parent_id' } } },
      ],
      computed_fields: [{ name: 'loud', definition: { function: 'loud' } }],
    },
  ],
});

const member = (keys: string[], value: fc.Arbitrary<unknown>) => fc.tuple(fc.constantFrom(...keys), value);
const single = (keys: string[], value: fc.Arbitrary<unknown>) =>
  member(keys, value).map(([key, own]) => ({ [key]: own }));

function comparisonOf(name: string, [, sample, own = comparisons]) {
  const value = fc.oneof({ arbitrary: fc.constant(sample), weight: 3 }, { arbitrary: anyScalar, weight: 2 }, anyValue);
  const list = fc.array(value, { maxLength: 2 });
  return member(
    [name],
    fc.oneof(
      single(comparisons, value),
      single(own, value),
      single(own, list),
      single(['_in', '_nin'], list),
      single(['_is_null'], fc.boolean()),
    ),
  );
}

/** `more` gives the members that only one of the two dialects has. */
const expressions = (more: (inner: fc.Arbitrary<unknown>) => fc.Arbitrary<[string, unknown]>[]) =>
  fc.letrec((tie) => ({
    expression: objectOf(tie('member')),
    member: fc.oneof(
      { maxDepth: 3 },
      {
        arbitrary: fc.oneof(
          ...Object.entries({ ...columns, loud: columns.name }).map(([name, column]) => comparisonOf(name, column)),
        ),
        weight: 8,
      },
      member(['_and', '_or'], fc.array(tie('expression'), { maxLength: 2 })),
      member(['_not', 'parent', 'children'], tie('expression')),
      ...more(tie('expression')),
    ),
  })).expression;

const soundOrDamaged = (sound: fc.Arbitrary<unknown>) => fc.oneof(sound, mutatedJson(sound));
const names = Object.keys(columns);
const columnName = fc.constantFrom(...names);

const rule = soundOrDamaged(
  expressions((inner) => [
    member(['_exists', '$exists'], fc.record({ _table: fc.constant('item'), _where: inner })),
    member(names, anyScalar),
    member(names, single(['_ceq', '$cgt'], fc.oneof(columnName, fc.tuple(fc.constant('$'), columnName)))),
    member(['data'], single(['_cast'], single(['String', 'text'], single(patterns, anyScalar)))),
  ]),
);

const predicate = single(comparisons, anyScalar);
const where = soundOrDamaged(
  expressions((filter) => [
    member(
      ['children_aggregate'],
      fc.oneof(
        single(
          ['count'],
          fc.record(
            { predicate, filter, arguments: fc.array(columnName), distinct: fc.boolean() },
            { requiredKeys: ['predicate'] },
          ),
        ),
        single(['bool_and', 'bool_or'], fc.record({ predicate, arguments: fc.constant('done') })),
      ),
    ),
    member(['data'], single(['_cast'], single(['String'], single(patterns, anyScalar)))),
  ]),
);

function asLiteral(value): string {
  if (Array.isArray(value)) return `[${value.map(asLiteral)}]`;
  if (!isJsonObject(value)) return stringifyJson(value);
  return `{${Object.entries(value).map(([key, own]) => `${key}: ${asLiteral(own)}`)}}`;
}

// The one GraphQL route that gives errors a status.
const graphql = async (body, caller?) => outcomeOfReply(await app.post('/v1alpha1/graphql', body, caller));

fuzz("a GraphQL query's where, in a variable", asText(where), 200, (text) =>
  graphql(`{"query": "query ($where: item_bool_exp) { item(where: $where) { id } }", "variables": {"where": ${text}}}`),
);

fuzz("a GraphQL query's where, written out", where.map(asLiteral), 200, (text) =>
  graphql({ query: `{ item(where: ${text}) { id } }` }),
);

fuzz("a JSON query's where", asText(rule), 200, async (text) =>
  outcomeOfReply(await app.post('/v2/query', `{"type": "count", "args": {"table": "item", "where": ${text}}}`)),
);

fuzz('a permission rule, and a query under it', asText(rule), 60, async (text) => {
  const args = `{"table": "item", "role": "user", "permission": {"columns": ["id"], "filter": ${text}}}`;
  const created = await app.post('/v1/metadata', `{"type": "pg_create_select_permission", "args": ${args}}`);
  if (outcomeOfReply(created) === 'error') return 'error';
  try {
    return await graphql({ query: '{ item { id } }' }, { role: 'user', session: { 'user-id': 1 } });
  } finally {
    await app.metadata('pg_drop_select_permission', { table: 'item', role: 'user' });
  }
});
