import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { parseJson } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { toYaml } from '../../src/project/files/write.js';
import { YamlReader } from '../../src/project/files/yaml-reader.js';
import { loadMetadata } from '../../src/project/metadata/apply.js';
import { readMetadata } from '../../src/project/metadata/reader.js';
import { writeMetadata } from '../../src/project/metadata/writer.js';
import { openProject } from '../../src/project/project.js';
import { createFolder, writeFiles } from '../support/index.js';
import { collectWarnings, contentsOf, createProject, TABLES } from './sample.js';

function readYaml(text: string, others = {}) {
  const folder = createFolder({ 'main.yaml': text, ...others });
  return new YamlReader([folder]).read(join(folder, 'main.yaml'));
}

const load = (project: string, reporter = collectWarnings()) =>
  loadMetadata(join(project, 'metadata'), project, reporter);
const plain = (value: unknown) => JSON.parse(stringifyJson(value));

describe('YAML', () => {
  test('keeps every digit, both ways', () => {
    const json = '{"id":9007199254740993,"price":0.1234567890123456789012,"text":"9007199254740993"}';
    expect(stringifyJson(readYaml(toYaml(parseJson(json))))).toBe(json);
  });

  test('reads back what it wrote, as does a reader of YAML 1.1', () => {
    const folder = createFolder();
    const tricky = fc.constantFrom('yes', 'on', 'n', '010', '1_000', '2001-01-01', '<<', '~', '1:30', '*', ' a\n b\n');
    const text = fc.oneof(tricky, fc.string());
    const property = fc.property(fc.dictionary(text, fc.oneof(text, fc.array(text), fc.integer())), (value) => {
      writeFiles(folder, { 'value.yaml': toYaml(value) });
      expect(plain(new YamlReader().read(join(folder, 'value.yaml')))).toEqual(plain(value));
      expect(Object.values(parseYaml(toYaml(Object.values(value)), { version: '1.1' }))).toEqual(Object.values(value));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test('follows aliases, merges and each way to write an include', () => {
    const text = 'a: &a { x: 1, y: 2 }\nb: { y: 3, <<: *a }\nc: "!include sub/c.yaml"\nd: !include "d.yaml"\n';
    expect(readYaml(text, { 'sub/c.yaml': "- '!include ..\\d.yaml'", 'd.yaml': 'deep' })).toEqual({
      a: { x: 1, y: 2 },
      b: { x: 1, y: 3 },
      c: ['deep'],
      d: 'deep',
    });
  });

  const tenOf = (item: string) => `[${Array(10).fill(item).join(', ')}]`;
  const levels = Array.from({ length: 12 }, (_, level) => level);

  test.for([
    ['a syntax error', 'a: 1\nb: [\nc: 2', {}, /main.yaml:3: /],
    ['a repeated key', 'a: 1\nb: 2\na: 3', {}, /main.yaml:3: the key "a" appears twice/],
    ['a template without quotes', 'a: 1\nurl: {{BASE}}', {}, /main.yaml:2: .* needs quotes/],
    ['a missing include', '\n- !include gone.yaml', {}, /main.yaml:2: cannot include gone.yaml/],
    [
      'a cycle',
      '!include a.yaml',
      { 'a.yaml': '\n!include main.yaml' },
      /a.yaml:2: .*cycle: .*main.yaml -> .*a.yaml -> /,
    ],
    ['an alias inside its own anchor', '&a [*a]', {}, /main.yaml:1: the alias \*a/],
    [
      'runaway aliases',
      levels.map((n) => `a${n}: &a${n} ${tenOf(n ? `*a${n - 1}` : 'x')}`).join('\n'),
      {},
      /more than 16 MB/,
    ],
    [
      'runaway includes',
      '!include 11.yaml',
      Object.fromEntries(levels.map((n) => [`${n}.yaml`, tenOf(n ? `!include ${n - 1}.yaml` : 'x')])),
      /more than 16 MB/,
    ],
    ['endless nesting', '['.repeat(20_000) + ']'.repeat(20_000), {}, /main.yaml:1: /],
  ] as const)('refuses %s', ([, text, others, message]) => {
    expect(() => readYaml(text, others)).toThrow(message);
  });

  test('refuses an include that leaves the project, by path or by link', () => {
    const folder = createFolder({
      'outside.yaml': 'secret',
      'in/path.yaml': '!include ../outside.yaml',
      'in/link.yaml': '!include linked',
    });
    symlinkSync('../outside.yaml', join(folder, 'in/linked'));
    for (const file of ['path.yaml', 'link.yaml']) {
      expect(() => new YamlReader([join(folder, 'in')]).read(join(folder, 'in', file))).toThrow('outside the project');
    }
  });
});

describe('a metadata folder', () => {
  const files = {
    [`${TABLES}/tables.yaml`]: '- "!include note.yaml"\n',
    [`${TABLES}/note.yaml`]:
      'table: note\nselect_permissions:\n  - role: user\n    permission:\n      columns: [id]\n      filter: {}\n',
    'metadata/actions.yaml': `actions:
  - { name: greet, definition: { kind: '', handler: '{{BASE}}/greet' } }
custom_types:
  objects:
    - { name: Greeting, relationships: [{ name: note, type: object, remote_table: note, field_mapping: { id: id } }] }
`,
    'metadata/actions.graphql': `interface Unused { id: Int }
extend type Query { "Says \\"héllo\\"" greet("""whom
to greet""" who: Who!, moods: [Mood!]): Greeting }
input Who { name: String! }
enum Mood { "up" GLAD SAD @deprecated }
type Greeting implements Unused { id: Int, extra: Extra }
scalar Extra
`,
  };

  test('joins actions.graphql with actions.yaml', () => {
    const { actions, custom_types } = plain(load(createProject(files)).metadata);
    const parameters = [
      { name: 'who', type: 'Who!', description: 'whom\nto greet' },
      { name: 'moods', type: '[Mood!]' },
    ];
    expect(actions).toEqual([
      {
        name: 'greet',
        comment: 'Says "héllo"',
        definition: { handler: '{{BASE}}/greet', type: 'query', arguments: parameters, output_type: 'Greeting' },
      },
    ]);
    expect(custom_types).toMatchObject({
      enums: [
        {
          name: 'Mood',
          values: [
            { value: 'GLAD', description: 'up' },
            { value: 'SAD', is_deprecated: true },
          ],
        },
      ],
      input_objects: [{ name: 'Who', fields: [{ name: 'name', type: 'String!' }] }],
      objects: [{ name: 'Greeting', fields: [{ name: 'id' }, { name: 'extra' }], relationships: [{ name: 'note' }] }],
      scalars: [{ name: 'Extra' }],
    });
  });

  test.for([2, 3] as const)('reads back what was written in the layout of version %d', (version) => {
    const metadata = plain(load(createProject(files)).metadata);
    const folder = createFolder();
    writeMetadata(folder, metadata, version);
    const { sources, ...rest } = metadata;
    const expected = version === 3 ? metadata : { ...rest, version, tables: sources[0].tables, functions: [] };
    expect(plain(readMetadata(folder))).toEqual(expected);
  });

  test('gives awkward names files of their own, inside the folder, and removes those that are gone', () => {
    const names = [
      ['a_b', 'c'],
      ['a', 'b_c'],
      ['A', 'B_C'],
      ['..', '/../../x'],
      ['public', 'my "table" '],
    ];
    const tables = names.map(([schema, name]) => ({ table: { schema, name } }));
    const folder = createFolder({
      'metadata/databases/old/tables/gone.yaml': '',
      'metadata/databases/README.md': 'mine',
    });
    writeMetadata(join(folder, 'metadata'), { sources: [{ name: '../up', tables }] }, 3);
    expect(readMetadata(join(folder, 'metadata')).sources).toEqual([{ name: '../up', tables }]);
    const written = Object.keys(contentsOf(folder));
    expect(written.filter((path) => !/^metadata\/(databases\/|[\w.]+$)/.test(path) || path.includes('gone'))).toEqual(
      [],
    );
    expect(written).toContain('metadata/databases/README.md');
  });

  test('reads the same when every file is saved as UTF-16 with CRLF', () => {
    const clean = createProject({ ...files, '.env': 'A="b c"\nD=e\n' });
    const saved = Object.entries(contentsOf(clean)).map(([path, text]) => [
      path,
      Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
    ]);
    const windows = createFolder(Object.fromEntries(saved));
    expect(load(windows).metadata).toEqual(load(clean).metadata);
    expect(openProject(windows, { D: 'given' }).environment).toEqual({ A: 'b c', D: 'given' });
  });

  test.for([
    [`${TABLES}/note.yaml`, 'columns: [id]', 'columns: 7', /note.yaml:5: /],
    [`${TABLES}/note.yaml`, '      filter: {}\n', '', /note.yaml:5: key "filter" not found/],
    ['metadata/actions.graphql', 'input Who {', 'input Who', /actions.graphql:4: Syntax Error/],
    [
      'metadata/actions.graphql',
      'greet("',
      'wave("',
      /actions.graphql:2: the action "wave" has no entry in actions.yaml/,
    ],
    ['metadata/databases/databases.yaml', '', '', /databases.yaml: this file is missing or empty/],
  ] as const)('names the place of a fault in %s', ([file, from, to, message]) => {
    expect(() => load(createProject({ ...files, [file]: files[file]?.replace(from, to) ?? '' }))).toThrow(message);
  });

  test('reports an unknown key at its line', () => {
    const reporter = collectWarnings();
    load(createProject({ ...files, [`${TABLES}/note.yaml`]: 'table: note\nselect_permission: []\n' }), reporter);
    expect(reporter.warnings).toEqual([expect.stringMatching(/note.yaml:2: the key "select_permission" is unknown/)]);
  });
});
