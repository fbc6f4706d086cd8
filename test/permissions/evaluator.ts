// An independent reading of what rules and queries mean, over rows in memory. It shares no code with the server.

export const relationships = {
  team: { members: { table: 'member', many: true, from: 'id', to: 'team_id' } },
  member: {
    team: { table: 'team', many: false, from: 'team_id', to: 'id' },
    notes: { table: 'note', many: true, from: 'id', to: 'member_id' },
  },
  note: { member: { table: 'member', many: false, from: 'member_id', to: 'id' } },
};

export const columns = {
  team: ['id', 'a', 'b'],
  member: ['id', 'team_id', 'a', 'b'],
  note: ['id', 'member_id', 'a', 'b'],
};

// SQL's three truth values are true, false and null.
const and = (values) => (values.includes(false) ? false : values.includes(null) ? null : true);
const not = (value) => (value === null ? null : !value);
const or = (values) => not(and(values.map(not)));
const known = (test) => (left, right) => (left === null || right === null ? null : test(left, right));
const equal = known((left, right) => left === right);

const comparisons = {
  _eq: equal,
  _neq: known((left, right) => left !== right),
  _gt: known((left, right) => left > right),
  _lte: known((left, right) => left <= right),
  _in: (left, list) => or(list.map((item) => equal(left, item))),
  _nin: (left, list) => not(or(list.map((item) => equal(left, item)))),
  _is_null: (left, wanted) => (left === null) === wanted,
};

/** `grants` are the select permissions of the role's parents, by table; a plain role has one. */
export function evaluator(data, grants, session) {
  const linked = (table, row, name) => {
    const { table: target, from, to } = relationships[table][name];
    return data[target].filter((other) => row[from] !== null && other[to] === row[from]);
  };

  /** A rule reads every row and column. A user's filter reads them through `visibleRows` and `cell`. */
  function holds(expression, table, row, asUser, root = row) {
    const terms = Object.entries(expression).map(([key, operand]) => {
      if (key === '_and') return and(operand.map((item) => holds(item, table, row, asUser, root)));
      if (key === '_or') return or(operand.map((item) => holds(item, table, row, asUser, root)));
      if (key === '_not') return not(holds(operand, table, row, asUser, root));
      if (key === '_exists') {
        return data[operand._table].some((other) => holds(operand._where, operand._table, other, false, root) === true);
      }
      const name = key.replace(/_aggregate$/, '');
      if (name in relationships[table]) {
        const target = relationships[table][name].table;
        const rows = asUser ? visibleRows(target, linked(table, row, name)) : linked(table, row, name);
        if (name !== key) return compare(rows.length, operand.count.predicate);
        return rows.some((other) => holds(operand, target, other, asUser, root) === true);
      }
      return compare(asUser ? cell(table, row, key) : row[key], operand, row, root);
    });
    return and(terms);
  }

  function compare(value, operators, row?, root?) {
    const terms = Object.entries(operators).map(([operator, operand]) => {
      if (operator === '_ceq') return equal(value, Array.isArray(operand) ? root[operand[1]] : row[operand]);
      return comparisons[operator](value, typeof operand === 'string' ? session[operand] : operand);
    });
    return and(terms);
  }

  const granting = (table, row) => grants.filter((grant) => holds(grant[table].filter, table, row, false) === true);
  const visibleRows = (table, rows) => rows.filter((row) => granting(table, row).length > 0);
  const cell = (table, row, column) =>
    grants.length === 1 || granting(table, row).some((grant) => grant[table].columns.includes(column))
      ? row[column]
      : null;
  const limitOf = (table) => Math.max(...grants.map((grant) => grant[table].limit ?? Infinity));

  function orderValue(table, row, [name, inner]) {
    if (inner === undefined) return cell(table, row, name);
    const { table: target, many } = relationships[table][name];
    const rows = visibleRows(target, linked(table, row, name));
    return many ? rows.length : rows[0] ? cell(target, rows[0], inner) : null;
  }

  function chosen(table, rows, { where, order, limit = Infinity, offset = 0 }) {
    const rank = (row) => orderValue(table, row, order.key) ?? 1e9;
    const sign = order.direction === 'asc' ? 1 : -1;
    return visibleRows(table, rows)
      .filter((row) => holds(where, table, row, true) === true)
      .sort((first, second) => sign * (rank(first) - rank(second)) || first.id - second.id)
      .slice(offset, offset + limit);
  }

  function object(table, row, query) {
    const result = Object.fromEntries(query.columns.map((column) => [column, cell(table, row, column)]));
    for (const [name, inner] of Object.entries(query.related)) {
      const { table: target, many } = relationships[table][name];
      const rows = linked(table, row, name);
      const [only] = visibleRows(target, rows);
      if (many) Object.assign(result, answer(target, rows, inner, name));
      else result[name] = only ? object(target, only, inner) : null;
    }
    return result;
  }

  /** The list under `name`, and the aggregate beside it. The role's limit cuts only the list. */
  function answer(table, rows, query, name) {
    const all = chosen(table, rows, query);
    const values = all.map((row) => cell(table, row, 'a')).filter((value) => value !== null);
    const sum = values.length > 0 ? values.reduce((total, value) => total + value) : null;
    return {
      [name]: all.slice(0, limitOf(table)).map((row) => object(table, row, query)),
      [`${name}_aggregate`]: { aggregate: { count: all.length, sum: { a: sum } } },
    };
  }

  return {
    query: (table, query) => answer(table, data[table], query, table),
    rule: (rule, table, row) => holds(rule, table, row, false) === true,
    filter: (where, table, row) => holds(where, table, row, true) === true,
  };
}
