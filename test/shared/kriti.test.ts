import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { KritiError } from '../../src/kriti/error.js';
import { compileTemplate } from '../../src/kriti/template.js';
import { compileRequestTransform, requestTransformSchema } from '../../src/webhook/transform.js';

const shared = (path: string) => new URL(`../../../shared/${path}`, import.meta.url);

describe("Kriti's own examples", () => {
  const { source, cases, invalid } = JSON.parse(readFileSync(shared('data/kriti/cases.json'), 'utf8'));

  test.for<{ name: string; template: string; expected: unknown }>(cases)('$name', ({ template, expected }) => {
    expect(compileTemplate(template)({ variables: { $: source } })).toEqual(expected);
  });

  test.for<string>(invalid)('refuses %j', (template) => {
    expect(() => compileTemplate(template)).toThrow(KritiError);
  });
});

test("each of Moped's transforms turns an event into a mutation that records it", () => {
  const folder = shared('projects/moped/metadata/databases/default/tables/');
  const tables = readdirSync(folder).map((file) => parse(readFileSync(new URL(file, folder), 'utf8')));
  const transforms = tables.flatMap((table) => table.event_triggers ?? []).map((trigger) => trigger.request_transform);
  expect(transforms).toHaveLength(21);

  for (const definition of transforms) {
    const columns = [...definition.body.template.matchAll(/data\.(?:new|old)\??\.(\w+)/g)].map(([, name]) => [name, 7]);
    const row = Object.fromEntries(columns);
    const event = { op: 'UPDATE', data: { old: row, new: row } };
    const request = { method: 'POST', url: 'http://127.0.0.1/v1/graphql', headers: {}, body: '' };
    const transform = compileRequestTransform(requestTransformSchema.parse(definition));
    const { body } = transform(request, { body: { id: 'e1', event, table: { name: 't' } }, session: null });
    const { query, variables } = JSON.parse(body ?? '');
    expect(query).toMatch(/^mutation/);
    expect(variables.object).toMatchObject({ activity_id: 'e1', record_data: { event }, updated_by_user_id: 1 });
  }
});
