import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowcastError } from '../../src/errors/rowcast-error.js';
import { createDatabase } from '../support/index.js';
import { openAdmin } from './admin.js';

const TABLES = ['a', 'b', 'c'];
const ROLES = ['x', 'y', 'z'];

const table = fc.constantFrom(...TABLES);
const role = fc.constantFrom(...ROLES);
const column = fc.constantFrom('id', 'note', 'memo');
const filter = fc.oneof(
  fc.constant({}),
  column.map((name) => ({ [name]: { _is_null: false } })),
  column.map((name) => ({ next: { next: { [name]: { _is_null: true } } } })),
  fc.tuple(table, column).map(([_table, name]) => ({ _exists: { _table, _where: { [name]: { _is_null: true } } } })),
);
const command = (type, args) => fc.record(args, { noNullPrototype: true }).map((given) => [type, given, 'v1query']);
const sql = (text) => command('run_sql', { sql: table.map(text), cascade: fc.constant(true) });
const permission = fc.record({ columns: fc.uniqueArray(column, { maxLength: 1 }), filter });
const next = { name: fc.constant('next'), using: fc.constant({ foreign_key_constraint_on: 'next_id' }) };
const often = (arbitrary) => ({ arbitrary, weight: 5 });

const anyCommand = fc.oneof(
  often(command('track_table', { table })),
  often(command('create_object_relationship', { table, ...next })),
  often(command('create_select_permission', { table, role, permission })),
  often(command('create_update_permission', { table, role, permission })),
  command('untrack_table', { table, cascade: fc.boolean() }),
  command('drop_relationship', { table, relationship: next.name, cascade: fc.boolean() }),
  command('drop_select_permission', { table, role }),
  command('add_inherited_role', { role_name: role, role_set: fc.uniqueArray(role) }),
  command('set_table_customization', {
    table,
    configuration: fc.record({ custom_name: fc.constantFrom('a', 'p', 'q') }),
  }),
  sql((name) => `ALTER TABLE ${name} RENAME note TO memo`),
  sql((name) => `ALTER TABLE ${name} DROP memo`),
  sql((name) => `ALTER TABLE ${name} ADD note text`),
);

function contentsOf({ sources, inconsistencies }) {
  const { tables, permissions } = sources.get('default');
  const byRole = (key) => [...ROLES, 'admin'].map((name) => permissions(key, name));
  return {
    tables: new Map([...tables].map(([key, resolved]) => [key, [resolved, byRole(key)]])),
    reasons: inconsistencies.map(({ reason }) => reason).sort(),
  };
}

test('a model that was built change by change equals one that is loaded whole', async () => {
  const database = await createDatabase(`
    ${TABLES.map((name) => `CREATE TABLE ${name} (id int PRIMARY KEY, next_id int, note text);`).join('')}
    ${TABLES.map((name, index) => `ALTER TABLE ${name} ADD FOREIGN KEY (next_id) REFERENCES ${TABLES.at(index - 1)};`).join('')}`);
  const admin = await openAdmin(database);
  let applied = 0;
  for (const [index, [type, args, route]] of fc.sample(anyCommand, { seed: 7, numRuns: 300 }).entries()) {
    await admin.call(type, args, route).then(
      () => applied++,
      (error) => expect(error).toBeInstanceOf(RowcastError),
    );
    if (index % 20 !== 19) continue;
    const whole = await openAdmin(database);
    expect(contentsOf(admin.model()), `after command ${index}`).toEqual(contentsOf(whole.model()));
    await whole.close();
  }
  expect(applied).toBeGreaterThan(60);
});
