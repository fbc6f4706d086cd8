import { operators, type Operator } from '../model/operators.js';
import { allOf, isAlways, type Predicate, type Rows, type Scalar } from '../model/predicate.js';

const runsUsersCode = (scalar: Scalar): boolean =>
  scalar.kind === 'computed' || (scalar.kind === 'cast' && runsUsersCode(scalar.of));

const callsFunction = ({ from }: Rows): boolean => from.kind !== 'table';

function canRaise(predicate: Predicate): boolean {
  switch (predicate.kind) {
    case 'and':
    case 'or':
      return predicate.operands.some(canRaise);
    case 'not':
      return canRaise(predicate.operand);
    case 'rule':
      return canRaise(predicate.holds);
    case 'compare':
    case 'compareColumns': {
      const operator: Operator = operators[predicate.operator];
      return operator.canRaise === true || runsUsersCode(predicate.left);
    }
    case 'exists':
    case 'aggregate':
      return callsFunction(predicate.rows) || canRaise(predicate.where);
  }
}

/**
 * Both a role's rule and a client's filter. Postgres tests conditions in any order, so one that can raise an error
 * would tell of rows that the rule hides. Such conditions wait for the rule; the rest stay free to use indexes.
 */
export function underRule(rule: Predicate, filter: Predicate): Predicate {
  const conditions = filter.kind === 'and' ? filter.operands : [filter];
  const risky = isAlways(rule) ? [] : conditions.filter(canRaise);
  if (risky.length === 0) return allOf([rule, filter]);
  const safe = conditions.filter((condition) => !canRaise(condition));
  return allOf([rule, ...safe, { kind: 'and', operands: risky, onlyAfter: rule }]);
}
