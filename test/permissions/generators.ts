import fc from 'fast-check';
import { columns, relationships } from './evaluator.js';

export const tables = Object.keys(columns);

const small = fc.integer({ min: 1, max: 4 });
const cell = fc.option(small, { freq: 5 });
const one = (key, value) => value.map((content) => ({ [key]: content }));
const byTable = (make) => fc.record(Object.fromEntries(tables.map((table) => [table, make(table)])));

export const data = byTable((table) => {
  const row = fc.record(Object.fromEntries(columns[table].slice(1).map((column) => [column, cell])));
  return fc
    .array(row, { minLength: 4, maxLength: 7 })
    .map((rows) => rows.map((it, index) => ({ id: index + 1, ...it })));
});

export const session = fc.record({ 'x-hasura-me': small, 'x-hasura-mine': fc.array(small, { maxLength: 3 }) });

function comparison(table, isRule) {
  const plain = [
    ...['_eq', '_neq', '_gt', '_lte'].map((operator) => one(operator, small)),
    ...['_in', '_nin'].map((operator) => one(operator, fc.array(small, { maxLength: 3 }))),
    one('_is_null', fc.boolean()),
  ];
  const ofRules = [
    fc.constant({ _eq: 'x-hasura-me' }),
    fc.constant({ _in: 'x-hasura-mine' }),
    one('_ceq', fc.constantFrom(...columns[table], ['$', 'a'], ['$', 'id'])),
  ];
  return fc.oneof(...plain, ...(isRule ? ofRules : []));
}

export function condition(table, isRule, depth = 2) {
  const onColumn = fc.constantFrom(...columns[table]).chain((column) => one(column, comparison(table, isRule)));
  if (depth === 0) return onColumn;
  const inner = (other = table) => condition(other, isRule, depth - 1);
  const related = Object.entries(relationships[table]).flatMap(([name, { table: target, many }]) => [
    one(name, inner(target)),
    ...(many && !isRule ? [one(`${name}_aggregate`, one('count', one('predicate', one('_gt', fc.nat(2)))))] : []),
  ]);
  const exists = fc
    .constantFrom(...tables)
    .chain((other) => fc.record({ _table: fc.constant(other), _where: inner(other) }));
  return fc.oneof(
    { arbitrary: fc.constant({}), weight: 2 },
    onColumn,
    one('_and', fc.array(inner(), { maxLength: 2 })),
    one('_or', fc.array(inner(), { maxLength: 3 })),
    one('_not', inner()),
    ...related,
    ...(isRule ? [one('_exists', exists)] : []),
  );
}

/** One role's select permission on each table. Every role reads `id`, so that results have a fixed order. */
export const grant = (readsEverything) =>
  byTable((table) =>
    fc.record({
      filter: condition(table, true),
      columns: readsEverything
        ? fc.constant(columns[table])
        : fc.subarray(columns[table].slice(1)).map((it) => ['id', ...it]),
      limit: fc.option(small, { nil: undefined, freq: 2 }),
      allow_aggregations: fc.constant(true),
    }),
  );

export function query(table, depth = 2) {
  const links = Object.entries(relationships[table]);
  const orderKeys = [...columns[table].map((column) => [column]), ...links.map(([name]) => [name, 'a'])];
  const related = depth === 0 ? [] : links.map(([name, link]) => [name, query(link.table, depth - 1)]);
  return fc.record({
    columns: fc.subarray(columns[table], { minLength: 1 }),
    related: fc.record(Object.fromEntries(related), { requiredKeys: [] }),
    where: condition(table, false),
    order: fc.record({ key: fc.constantFrom(...orderKeys), direction: fc.constantFrom('asc', 'desc') }),
    limit: fc.option(small, { nil: undefined, freq: 2 }),
    offset: fc.option(fc.nat(1), { nil: undefined, freq: 2 }),
  });
}

export const literalOf = (value) => JSON.stringify(value).replace(/"(\w+)":/g, '$1:');

function selectionOf(table, { columns: chosen, related }) {
  const fields = Object.entries(related).map(([name, inner]) => {
    const { table: target, many } = relationships[table][name];
    return many ? fieldsOf(target, inner, name) : `${name} ${selectionOf(target, inner)}`;
  });
  return `{ ${[...chosen, ...fields].join(' ')} }`;
}

/** The list and its aggregate. `where` stands for the query's own filter if given, such as a variable. */
export function fieldsOf(table, shape, name, where = literalOf(shape.where)) {
  const { key, direction } = shape.order;
  const link = relationships[table][key[0]];
  let by = `${key[0]}: ${direction}`;
  if (link) by = link.many ? `${key[0]}_aggregate: { count: ${direction} }` : `${key[0]}: { a: ${direction} }`;
  const args = `(where: ${where}, order_by: [{ ${by} }, { id: asc }], limit: ${shape.limit ?? null}, offset: ${shape.offset ?? null})`;
  return `${name}${args} ${selectionOf(table, shape)} ${name}_aggregate${args} { aggregate { count sum { a } } }`;
}
