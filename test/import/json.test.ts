import { join } from 'node:path';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { MAX_ROW_CHARACTERS } from '../../src/import/limits.js';
import { createFolder } from '../support/index.js';
import { inspect, inspectFiles } from './support.js';

const read = async (contents, name?: string) => (await inspect('json', contents, {}, name)).first;

describe('values', () => {
  test('types hold the values of all rows, with every digit', async () => {
    const file = `{"t": [
      {"id": 1, "big": 1, "exact": 1, "mixed": 1, "nested": "1", "none": null},
      {"id": 2, "big": 9007199254740993, "exact": 0.10000000000000000001, "mixed": "a\\tb", "late": true,
       "nested": {"n": [12345678901234567890.0], "__proto__": "\\n"}}]}`;
    expect(await read(file)).toMatchObject({
      columns: 'id integer, big bigint, exact numeric, mixed text, nested jsonb, none text, late boolean',
      rows: [
        ['1', '1', '1', '1', '"1"', null, null],
        [
          '2',
          '9007199254740993',
          '0.10000000000000000001',
          'a\tb',
          '{"n":[12345678901234567890.0],"__proto__":"\\n"}',
          null,
          'true',
        ],
      ],
    });
  });

  test('keys that mean something to JavaScript or GraphQL are data like any other', async () => {
    const { tables } = await inspect(
      'json',
      '{"__proto__": [{"constructor": 1, "__proto__": 2, "null": 3}], "String": []}',
    );
    expect(Object.keys(tables)).toEqual(['_proto__', 'String_2']);
    expect(tables._proto__.columns).toBe('id integer, constructor integer, _proto__ integer, null_2 integer');
  });

  test('a file in UTF-16 with Windows line ends reads the same', async () => {
    const text = JSON.stringify({ t: [{ name: 'Zoë\uFEFF 😀' }] }, null, 2).replaceAll('\n', '\r\n');
    expect((await read(iconv.encode(text, 'utf-16be', { addBOM: true }))).rows).toEqual([['1', 'Zoë\uFEFF 😀']]);
  });

  test('rows that straddle chunks are whole, and lines are counted across them', async () => {
    const rows = Array.from({ length: 4000 }, (_, id) => ({ id, text: `"\\${'é'.repeat(id % 50)}`, ok: true }));
    const text = JSON.stringify({ t: rows }, null, 1);
    expect((await read(text)).rows.join('|')).toBe(rows.map(Object.values).join('|'));
    await expect(read(`${text}]`)).rejects.toThrow(`t.json:${text.split('\n').length}: `);
  });
});

describe("MongoDB's exports", () => {
  const documents = [
    '{"_id":{"$oid":"55a0f42f20a4d760b5fc305e"},"n":{"$numberLong":"9007199254740993"},"at":{"$date":"2024-01-31T10:00:00.5Z"},"tags":[{"$oid":"ab"}]}',
    '{"_id":{"$oid":"55a0f42f20a4d760b5fc305f"},"n":{"$numberInt":"2"},"at":{"$date":{"$numberLong":"-1000"}},"tags":{"$numberDouble":"NaN"}}',
  ];

  test.each([
    ['a document a line', `${documents.join('\n')}\n`],
    ['--jsonArray', `[${documents.join()}]`],
    ['--pretty', documents.map((line) => JSON.stringify(JSON.parse(line), null, '\t')).join('\n')],
  ])('%s', async (_name, file) => {
    expect((await inspect('json', file, {}, 'country.json')).tables.country).toMatchObject({
      columns: 'id text, n bigint, at timestamptz, tags jsonb',
      rows: [
        ['55a0f42f20a4d760b5fc305e', '9007199254740993', '2024-01-31T10:00:00.5Z', '["ab"]'],
        ['55a0f42f20a4d760b5fc305f', '2', '1969-12-31T23:59:59.000Z', '{"$numberDouble":"NaN"}'],
      ],
    });
  });

  test('a single document, and lines without _id, are rows too', async () => {
    expect((await read(documents[0])).rows).toHaveLength(1);
    expect((await read('{"a":[]}\n{"a":[1]}')).columns).toBe('id integer, a jsonb');
    expect((await read('{"a":[]}', 't.jsonl')).rows).toEqual([['1', '[]']]);
  });
});

describe('modules', () => {
  const data = '({ t: [{ id: 9007199254740993n, at: new Date(0), gone: undefined }] })';

  test.each([
    ['db.cjs', `module.exports = ${data};`],
    ['db.mjs', `export default async () => ${data};`],
    ['db.mjs', `export const { t } = ${data};`],
  ])('%s: %s', async (name, source) => {
    expect(await read(source, name)).toMatchObject({
      columns: 'id bigint, at timestamptz, gone text',
      rows: [['9007199254740993', '1970-01-01T00:00:00.000Z', null]],
    });
  });

  test.each([
    ['throw new TypeError("no data")', /db\.cjs.*the module failed: no data/],
    ['module.exports = { t: [{ n: NaN }] }', /\$\.t\[0\]\.n: NaN is not a number/],
    ['const row = {}; row.self = row; module.exports = { t: [row] }', /holds itself/],
    ['module.exports = { t: [{}, 5] }', /\$\.t\[1\]: row 2 of "t" is a number/],
    ['module.exports = async () => {}', /gives null/],
  ])('%s is refused', async (source, message) => {
    await expect(read(source, 'db.cjs')).rejects.toThrow(message);
  });
});

describe('keys', () => {
  test('rows without an id are numbered after those that have one', async () => {
    expect((await read({ t: [{}, { id: 7 }, { id: null }] })).rows).toEqual([['8'], ['7'], ['9']]);
    expect((await read({ t: [{ id: 'a' }, {}] })).rows).toEqual([['a'], [expect.stringMatching(/^[\da-f-]{36}$/)]]);
    expect((await read({ t: [{ id: 1.5 }, {}] })).columns).toBe('row_id integer, id numeric');
  });

  test('a foreign key takes the type of its target', async () => {
    const { tables } = await inspect('json', {
      a: [{ id: '1' }],
      b: [{ id: 1 }],
      c: [{ a_id: 1, b_id: '1', c_id: null, other_id: 4 }],
    });
    expect(tables.c.columns).toBe('id integer, a_id text, b_id integer, c_id integer, other_id integer');
    expect(tables.c.plan.foreign_keys.map(({ references }) => references)).toEqual(['a', 'b', 'c']);
  });

  test('nothing refers to ids that were made up', async () => {
    const { tables, notes } = await inspect('json', { a: [{ name: 'x' }], b: [{ a_id: 1 }] });
    expect(tables.b.plan.foreign_keys).toEqual([]);
    expect(notes.join()).toContain('"a_id" of "b" is no foreign key');
  });

  test('a relationship gives way to a column of its name', async () => {
    const { tables } = await inspect('json', { a: [{ id: 1, bsByAId_aggregate: 1 }], b: [{ a_id: 1, aByAId: 'x' }] });
    expect(tables.b.plan.foreign_keys).toMatchObject([
      { object_relationships: ['aByAId_2'], array_relationships: ['bsByAId_2'] },
    ]);
  });

  test('files refer to each other, also where a gap has made the numbers decimals', async () => {
    const folder = createFolder({ 'Team.csv': 'ID,name\n7,x\n', 'player.csv': 'name,Team ID\ny,7.0\nz,\n' });
    const { tables } = await inspectFiles('csv', [join(folder, 'Team.csv'), join(folder, 'player.csv')]);
    expect(tables.player).toMatchObject({
      rows: [
        ['1', 'y', '7'],
        ['2', 'z', null],
      ],
      plan: { foreign_keys: [{ columns: ['Team_ID'], references: 'Team' }] },
    });
  });
});

test.each([
  ['a missing comma', '{"t": [\n  {"a": 1}\n  {"a": 2}]}', /t\.json:3: .*expected "," or "]"/],
  ['a trailing comma', '{"t": [{"a": 1},\n]}', /t\.json:2: .*expected a value/],
  ['a cut file', '{"t": [{"a": 1}', /the file ends/],
  ['a bad line among documents', '{"a":1}\n{"a":2}\n{"a":}\n', /t\.json:3: /],
  ['a repeated key', '{"t": [{"a": 1,\n"a": 2}]}', /t\.json:2: the key "a" appears twice/],
  ['a repeated table', '{"t": [], "t": []}', /the table "t" appears twice/],
  ['rows that are strings', '{"t": [\n"1,Ann"]}', /t\.json:2: row 1 of "t" is a string/],
  ['a table that is no list', '{"t": {"a": {}}}', /"t" is not a list of rows.*import firebase/],
  ['no table', '{}', /no table/],
  ['a NUL', '{"t": [{"a": "\\u0000"}]}', /NUL/],
  ['half a character', '{"t": [{"a": "\\ud83d"}]}', /surrogate/],
  ['a number beyond Postgres', '{"t": [{"a": 1e999999}]}', /more digits/],
  [
    'a key of the wrong kind',
    '{"a": [{"id": 1}], "b": [\n{"a_id": "x"}]}',
    /t\.json:2: "a_id" is "x".*--not-key b\.a_id/,
  ],
  ['deep nesting', `{"t": [{"a": ${'['.repeat(100_000)}`, /limit of 100 levels/],
  ['a huge value', `{"t": [{"a": "${'x'.repeat(MAX_ROW_CHARACTERS)}"}]}`, /limit of 16777216 characters/],
  ['endless keys', JSON.stringify(Array.from({ length: 1600 }, (_, key) => ({ [key]: 1 }))), /limit of 1599 columns/],
])('%s is refused with its place and cause', async (_name, file, message) => {
  await expect(read(file)).rejects.toThrow(message);
});
