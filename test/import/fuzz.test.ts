import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowcastError } from '../../src/errors/rowcast-error.js';
import { planSchema } from '../../src/import/plan.js';
import { fileOf, inspectFiles, type Format } from './support.js';

const runs = { seed: 11, numRuns: 200 };
const path = fileOf('fuzz', '');

function read(format: Format, contents: string | Uint8Array, options = {}) {
  writeFileSync(path, contents);
  return inspectFiles(format, [path], options);
}

/** Gives tables that the server would accept, or nothing after an error that names the file. */
async function readOrRefuse(format: Format, contents: string | Uint8Array, options = {}) {
  const result = await read(format, contents, options).catch((error) => {
    if (!(error instanceof RowcastError) || !error.message.includes(path)) throw error;
  });
  if (!result) return undefined;
  const tables = Object.values(result.tables);
  planSchema.parse({ tables: tables.map(({ plan }) => plan) });
  for (const { plan, rows } of tables) {
    expect(new Set(plan.columns.map(({ name }) => name)).size).toBe(plan.columns.length);
    expect(rows.map((row) => row.length)).toEqual(Array(plan.rows).fill(plan.columns.length));
  }
  return tables;
}

const soup = (...pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 40, size: 'max' }).map((some) => some.join(''));

const damaged = (texts: fc.Arbitrary<string>) =>
  fc.tuple(texts, fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 2 })).map(([text, at, cut, bytes]) => {
    const [whole, start] = [Buffer.from(text), at % (text.length + 1)];
    return Buffer.concat([whole.subarray(0, start), bytes, whole.subarray(start + cut)]);
  });

const csvSoup = soup(
  ...',,,;;\t|"" \r\n\n\n\\é'.split(''),
  'a',
  'id',
  'fuzz_id',
  '1',
  '0',
  '.5',
  '1/2/2024',
  'sep=',
  '""',
  '\uFEFF',
);
const key = fc.constantFrom(
  'id',
  '_id',
  'a',
  'b',
  'a_id',
  'name',
  'u1',
  'u2',
  '1',
  '',
  '__proto__',
  '$oid',
  '$date',
  '_value',
);
const leaf = fc.constantFrom(null, true, 1, 2.5, 'Ann', 'Bo', '', 'a\tb\\');
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 4 },
    leaf,
    fc.array(tie('tree'), { maxLength: 3 }),
    fc.dictionary(key, tie('tree'), { maxKeys: 4 }),
  ),
}));
const objectOf = (values: fc.Arbitrary<unknown>) => fc.dictionary(key, values, { maxKeys: 4 });
const jsonTexts = objectOf(fc.array(objectOf(tree), { maxLength: 4 })).map((data) => JSON.stringify(data));
const treeTexts = objectOf(objectOf(tree)).map((data) => JSON.stringify(data));

test.each([
  ['csv', csvSoup],
  ['json', jsonTexts],
  ['firebase', treeTexts],
] as const)('any %s input gives tables or a clear error', async (format, texts) => {
  const inputs = fc.oneof(texts, texts, damaged(texts), fc.uint8Array({ maxLength: 40 }));
  await fc.assert(
    fc.asyncProperty(inputs, fc.boolean(), async (input, on) => {
      await readOrRefuse(format, input, { normalize: on, allowShortRows: on });
    }),
    runs,
  );
});

test('any text survives CSV, whatever the separator', async () => {
  const cell = soup(...',;\t|"\n\\ é😀N'.match(/./gsu)).map((text) => `x${text}`);
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell)), fc.constantFrom(...',;\t|'), async (rows, separator) => {
      const lines = [['a', 'b'], ...rows].map((row) =>
        row.map((text) => `"${text.replaceAll('"', '""')}"`).join(separator),
      );
      const { first } = await read('csv', lines.join('\r\n'));
      expect(first.rows.map((row) => row.slice(1))).toEqual(rows);
    }),
    runs,
  );
});

test('any JSON value survives as JSON.parse reads it', async () => {
  await fc.assert(
    fc.asyncProperty(fc.json({ stringUnit: 'grapheme' }), async (json) => {
      const { first } = await read('json', `{"t": [{"v": [${json}]}]}`);
      expect(JSON.parse(first.rows[0][1])).toEqual([JSON.parse(json)]);
    }),
    runs,
  );
});

test('normalizing loses no value, and leaves every foreign key leading to a row', async () => {
  const some =
    (...keys: string[]) =>
    (values) =>
      fc.dictionary(fc.constantFrom(...keys), values, { minKeys: 1, maxKeys: 2 });
  const listOf = some('k1', 'k2');
  const record = fc.record(
    { name: fc.constantFrom('Ann', 'Bo'), age: fc.constantFrom(1, 2) },
    { requiredKeys: ['name'] },
  );
  const withCopies = (inner) =>
    fc.tuple(record, some('by', 'to')(inner), some('all')(listOf(inner))).map((parts) => Object.assign({}, ...parts));
  const exports = fc.record({
    a: listOf(record),
    b: listOf(withCopies(record)),
    c: listOf(withCopies(withCopies(record))),
  });

  /** Whether each value of `node` can be reached from `row` by the names that the export uses. */
  function holds(tables, table, row, node): boolean {
    const cells = (of, cellsOf, names) =>
      names.map((name) => cellsOf[of.plan.columns.findIndex((column) => column.name === name)]).join();
    return Object.entries(node).every(([field, value]) => {
      if (typeof value !== 'object') return cells(table, row, [field]) === String(value);
      const toOne = table.plan.foreign_keys.find((key) => key.object_relationships.includes(field));
      if (toOne) {
        const target = tables[toOne.references];
        const found = target.rows.find(
          (other) => cells(target, other, target.plan.primary_key) === cells(table, row, toOne.columns),
        );
        return holds(tables, target, found, value);
      }
      const isWanted = (key) => key.references === table.plan.name && key.array_relationships.includes(field);
      const child = Object.values(tables).find(({ plan }) => plan.foreign_keys.some(isWanted));
      const { columns } = child.plan.foreign_keys.find(isWanted);
      const items = child.rows.filter(
        (other) => cells(child, other, columns) === cells(table, row, table.plan.primary_key),
      );
      return (
        items.length === Object.keys(value).length &&
        Object.entries(value).every(([id, item]) => {
          const found = items.find((other) => cells(child, other, ['_id']) === id);
          // A join table leaves to the original what it would only repeat.
          const dropped = Object.keys(item).filter(
            (name) => typeof item[name] !== 'object' && !child.columns.includes(`${name} `),
          );
          const originals = child.plan.foreign_keys.map(({ references }) => tables[references]);
          const pick = (isDropped) =>
            Object.fromEntries(Object.entries(item).filter(([name]) => dropped.includes(name) === isDropped));
          return (
            holds(tables, child, found, pick(false)) &&
            originals.some((original) => {
              const same = original.rows.find(([key]) => key === id);
              return dropped.length === 0 || (same && holds(tables, original, same, pick(true)));
            })
          );
        })
      );
    });
  }

  await fc.assert(
    fc.asyncProperty(exports, async (data) => {
      const { tables } = await read('firebase', JSON.stringify(data), { normalize: true });
      for (const [name, list] of Object.entries(data)) {
        for (const row of tables[name].rows) expect(holds(tables, tables[name], row, list[row[0]])).toBe(true);
      }
    }),
    runs,
  );
});
