import { describe, expect, test } from 'vitest';
import { parseJson } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { formatPath } from '../../src/errors/wire.js';
import { parseDocument } from '../../src/metadata/document/document.js';
import { exportDocument } from '../../src/metadata/export.js';
import { shareUnchanged } from '../../src/metadata/share.js';

const configuration = {
  connection_info: {
    database_url: { from_env: 'URL' },
    isolation_level: 'serializable',
    use_prepared_statements: true,
  },
};
const name = (text) => ({ name: text, schema: 'public' });
const withTables = (...tables) => ({
  version: 3,
  sources: [{ name: 'default', kind: 'postgres', tables, configuration }],
});
const exportText = (json, current?) => stringifyJson(exportDocument(parseDocument(json, current)));
const roundTrip = (json, current?) => JSON.parse(exportText(json, current));

const validate_input = {
  type: 'http',
  definition: { url: '{{HOOK}}', headers: [{ name: 'a', value: 'b' }], timeout: 3 },
};
const manual = { column_mapping: { id: 'id' }, insertion_order: 'after_parent', remote_table: name('b') };
const everything = {
  version: 3,
  sources: [
    {
      name: 'default',
      kind: 'postgres',
      tables: [
        {
          table: name('a'),
          is_enum: true,
          configuration: {
            column_config: { id: { comment: 'Key', custom_name: 'key' } },
            custom_column_names: { id: 'key' },
            comment: '',
            custom_name: 'A',
            custom_root_fields: { select: 'all', select_by_pk: { name: 'one', comment: 'One' } },
          },
          object_relationships: [
            { name: 'manual', using: { manual_configuration: manual }, comment: 'Manual' },
            { name: 'pair', using: { foreign_key_constraint_on: ['x', 'y'] } },
          ],
          array_relationships: [
            { name: 'many', using: { foreign_key_constraint_on: { columns: ['x', 'y'], table: name('b') } } },
          ],
          computed_fields: [
            { name: 'f', definition: { function: name('f'), session_argument: 's', table_argument: 't' } },
          ],
          insert_permissions: [
            { role: 'u', permission: { check: {}, set: { a: 1 }, columns: '*', backend_only: true, validate_input } },
          ],
          select_permissions: [
            {
              role: 'u',
              permission: {
                columns: [],
                filter: { a: null },
                limit: 0,
                allow_aggregations: true,
                query_root_fields: [],
              },
              comment: 'Nothing',
            },
          ],
          update_permissions: [{ role: 'u', permission: { columns: ['a'], filter: {}, check: null } }],
          delete_permissions: [{ role: 'u', permission: { filter: {}, validate_input } }],
          apollo_federation_config: { enable: 'v1' },
        },
      ],
      functions: [{ function: name('g'), configuration: { exposed_as: 'query' }, permissions: [{ role: 'u' }] }],
      native_queries: [
        { root_field_name: 'q', arguments: { n: { type: 'int' } }, code: 'SELECT {{n}} n', returns: 'm' },
      ],
      logical_models: [{ name: 'm', fields: [{ name: 'n', type: { array: { scalar: 'int' }, nullable: true } }] }],
      configuration: { ...configuration, extensions_schema: 'ext', read_replicas: [configuration.connection_info] },
      query_tags: { format: 'standard' },
      customization: {
        naming_convention: 'graphql-default',
        root_fields: { namespace: 'n' },
        type_names: { suffix: '2' },
      },
      health_check: { interval: 5 },
    },
    { name: 'warehouse', kind: 'mssql', tables: [{ table: ['dbo', 'x'] }], configuration: { anything: 1 } },
  ],
  metrics_config: { analyze_query_variables: true, analyze_response_body: false },
  inherited_roles: [{ role_name: 'both', role_set: ['u', 'v'] }],
  graphql_schema_introspection: { disabled_for_roles: ['u'] },
  network: { tls_allowlist: [{ host: 'hooks.example', permissions: ['self-signed'] }] },
  opentelemetry: { status: 'disabled', data_types: ['traces'] },
};

describe('an export', () => {
  test('holds every key that was read', () => {
    expect(roundTrip(everything)).toEqual(everything);
  });

  test('is the same text after being read again', () => {
    const once = exportText(everything);
    expect(exportText(parseJson(once))).toBe(once);
  });

  test('is sorted, and leaves out what is empty, null or off', () => {
    const select = (role) => ({
      role,
      comment: null,
      permission: { columns: '*', filter: {}, allow_aggregations: false },
    });
    const exported = roundTrip({
      ...withTables(
        { table: 'b', is_enum: false, configuration: {}, event_triggers: [] },
        { table: 'a', select_permissions: [select('z'), select('y')] },
      ),
      network: {},
      graphql_schema_introspection: { disabled_for_roles: [] },
    });
    const kept = (role) => ({ role, permission: { columns: '*', filter: {} } });
    expect(exported).toEqual(
      withTables({ table: name('a'), select_permissions: [kept('y'), kept('z')] }, { table: name('b') }),
    );
  });

  test('keeps every digit of a number in a rule', () => {
    const table =
      '{"table":"a","select_permissions":[{"role":"u","permission":{"columns":"*","filter":{"id":9007199254740993}}}]}';
    const text = JSON.stringify(withTables('TABLE')).replace('"TABLE"', table);
    expect(exportText(parseJson(text))).toContain('{"id":9007199254740993}');
  });
});

describe('an older version', () => {
  test.for([
    [{ version: 2, tables: [{ table: 'a' }], functions: [{ function: 'f' }] }],
    [{ tables: [{ table: 'a' }], functions: ['f'] }],
  ])('describes the default source: %j', ([older]) => {
    const [source] = roundTrip(older, parseDocument(withTables({ table: 'gone' }))).sources;
    expect(source).toEqual({ ...withTables({ table: name('a') }).sources[0], functions: [{ function: name('f') }] });
  });

  test('is refused when there is no default source', () => {
    expect(() => parseDocument({ version: 2, tables: [] })).toThrow('no default source');
  });
});

test.for([
  [{ version: 4 }, '$.version', 'expected 1 or 2 or 3'],
  [{ version: 3 }, '$', 'key "sources" not found'],
  [withTables({}), '$.sources[0].tables[0]', 'key "table" not found'],
  [withTables({ table: { name: 7 } }), '$.sources[0].tables[0].table.name', 'expected String, but encountered Number'],
  [withTables({ table: 'a\0b' }), '$.sources[0].tables[0].table.name', 'NUL'],
  [withTables({ table: 'a' }, { table: name('a') }), '$.sources[0].tables', 'multiple declarations'],
  [
    withTables({ table: 'a', select_permissions: [{ role: 'u', permission: { columns: '*' } }] }),
    '$.sources[0].tables[0].select_permissions[0].permission',
    'key "filter" not found',
  ],
  [
    withTables({ table: 'a', select_permissions: [{ role: 'u', permission: { columns: ['a', 1], filter: {} } }] }),
    '$.sources[0].tables[0].select_permissions[0].permission.columns[1]',
    'expected String',
  ],
  [
    withTables({ table: 'a', configuration: { custom_name: 'a b' } }),
    '$.sources[0].tables[0].configuration.custom_name',
    'a b is not valid GraphQL name',
  ],
  [
    { version: 3, sources: [withTables().sources[0], withTables().sources[0]] },
    '$.sources[1]',
    'multiple declarations',
  ],
])('a malformed document is refused with the path of its fault: %#', ([json, path, words]) => {
  let error;
  try {
    parseDocument(json);
  } catch (thrown) {
    error = thrown;
  }
  expect(error).toMatchObject({ code: 'parse-failed', message: expect.stringContaining(words) });
  expect(formatPath(error.path)).toBe(path);
});

test('unknown keys are reported with their paths, but not the keys of rules', () => {
  const paths = [];
  const permission = { columns: '*', filter: { anything: { goes: 1 } }, limt: 3 };
  const table = { table: { name: 'a', shema: 'x' }, select_permissions: [{ role: 'u', permission }] };
  parseDocument({ ...withTables(table), colour: 'red' }, undefined, (path) => paths.push(formatPath(path)));
  expect(paths).toEqual([
    '$.colour',
    '$.sources[0].tables[0].table.shema',
    '$.sources[0].tables[0].select_permissions[0].permission.limt',
  ]);
});

describe('a document that is read again', () => {
  const table = (text, limit) => ({
    table: text,
    select_permissions: [{ role: 'u', permission: { columns: ['x', 'y'], filter: {}, limit } }],
  });
  const before = parseDocument(withTables(table('a', 1), table('b', 1)));

  test('is the same object if only the order of its tables differs', () => {
    expect(shareUnchanged(before, parseDocument(withTables(table('b', 1), table('a', 1))))).toBe(before);
  });

  test('shares what did not change, and takes what did', () => {
    const [a, b] = shareUnchanged(before, parseDocument(withTables(table('a', 1), table('b', undefined)))).sources[0]
      .tables;
    expect(a).toBe(before.sources[0].tables[0]);
    expect(b.select_permissions[0].permission.limit).toBeUndefined();
  });
});
