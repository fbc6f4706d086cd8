import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';
import { columns, evaluator, relationships } from './evaluator.js';
import * as any from './generators.js';

const seed = Number(process.env.PROPERTY_SEED ?? 20_260_101);
let app: TestRowcast;

beforeAll(async () => {
  const tables = any.tables.map((table) => `CREATE TABLE ${table} (${columns[table].map((name) => `${name} int`)})`);
  app = await startRowcast({ sql: tables.join(';') });
});

async function load(data, permissionsOf, inherited = []) {
  const fill = (table) =>
    `TRUNCATE ${table}; INSERT INTO ${table} SELECT * FROM json_populate_recordset(null::${table}, '${JSON.stringify(data[table])}')`;
  await app.sql(any.tables.map(fill).join(';'));
  const links = (table, wanted) =>
    Object.entries(relationships[table])
      .filter(([, { many }]) => many === wanted)
      .map(([name, link]) => ({
        name,
        using: { manual_configuration: { remote_table: link.table, column_mapping: { [link.from]: link.to } } },
      }));
  const tables = any.tables.map((table) => ({
    table,
    object_relationships: links(table, false),
    array_relationships: links(table, true),
    ...permissionsOf(table),
  }));
  const { sources } = await app.metadata('export_metadata');
  await app.metadata('replace_metadata', {
    version: 3,
    sources: [{ ...sources[0], tables }],
    inherited_roles: inherited,
  });
}

const callerOf = (role, session) => ({
  role,
  session: { me: session['x-hasura-me'], mine: `{${session['x-hasura-mine']}}` },
});

test('reads agree with an independent evaluator, for plain and inherited roles', async () => {
  const request = fc.constantFrom(...any.tables).chain((table) =>
    fc.record({
      table: fc.constant(table),
      shape: any.query(table),
      otherWhere: any.condition(table, false),
      role: fc.constantFrom('first', 'both', 'all'),
      session: any.session,
    }),
  );
  const grants = fc.tuple(any.grant(true), any.grant(false), any.grant(false));
  const requests = fc.array(request, { minLength: 8, maxLength: 8 });
  const property = fc.asyncProperty(any.data, grants, requests, async (data, grants, requests) => {
    const roles = ['first', 'second', 'third'];
    await load(
      data,
      (table) => ({ select_permissions: roles.map((role, index) => ({ role, permission: grants[index][table] })) }),
      [
        { role_name: 'both', role_set: ['first', 'second'] },
        { role_name: 'all', role_set: ['both', 'third'] },
      ],
    );
    for (const { table, shape, otherWhere, role, session } of requests) {
      const expected = evaluator(data, grants.slice(0, { first: 1, both: 2, all: 3 }[role]), session);
      const query = `query ($where: ${table}_bool_exp) { ${any.fieldsOf(table, shape, table, '$where')} }`;
      // The second filter meets the plan that was cached for the first.
      for (const where of [shape.where, otherWhere]) {
        const response = await app.graphql(query, { variables: { where }, ...callerOf(role, session) });
        expect(response).toEqual({ data: expected.query(table, { ...shape, where }) });
      }
    }
  });
  await fc.assert(property, { seed, numRuns: 20, endOnFailure: true });
});

test('updates and deletes change exactly the rows that the rules allow, or nothing', async () => {
  const rule = any.condition('member', true);
  const rules = fc.record({ update: rule, remove: rule, check: any.condition('member', true, 0) });
  const where = any.condition('member', false);
  const property = fc.asyncProperty(
    any.data,
    any.grant(true),
    rules,
    where,
    any.session,
    async (data, grant, rules, where, session) => {
      const only = (permission) => [{ role: 'first', permission }];
      await load(data, (table) => ({
        select_permissions: only(grant[table]),
        update_permissions:
          table === 'member' ? only({ columns: ['b'], filter: rules.update, check: rules.check }) : [],
        delete_permissions: table === 'member' ? only({ filter: rules.remove }) : [],
      }));
      const stored = () => app.sql('SELECT * FROM member ORDER BY id');
      const caller = callerOf('first', session);
      const targets = (rows, rule) => {
        const { rule: allows, filter } = evaluator({ ...data, member: rows }, [grant], session);
        return rows.filter((row) => allows(rule, 'member', row) && filter(where, 'member', row));
      };

      const hit = targets(data.member, rules.update);
      const updated = data.member.map((row) => (hit.includes(row) ? { ...row, b: 2 } : row));
      const passes = hit.every((row) =>
        evaluator(data, [grant], session).rule(rules.check, 'member', { ...row, b: 2 }),
      );
      const update = await app.graphql(
        `mutation { update_member(where: ${any.literalOf(where)}, _set: { b: 2 }) { affected_rows } }`,
        caller,
      );
      expect(update.data?.update_member.affected_rows ?? update.errors[0].extensions.code).toBe(
        passes ? hit.length : 'permission-error',
      );
      const current = passes ? updated : data.member;
      expect(await stored()).toEqual(current);

      const gone = targets(current, rules.remove);
      const removal = await app.graphql(
        `mutation { delete_member(where: ${any.literalOf(where)}) { affected_rows } }`,
        caller,
      );
      expect(removal).toEqual({ data: { delete_member: { affected_rows: gone.length } } });
      expect(await stored()).toEqual(current.filter((row) => !gone.includes(row)));
    },
  );
  await fc.assert(property, { seed, numRuns: 30, endOnFailure: true });
});
