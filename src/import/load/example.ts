import { Names } from '../../model/naming.js';
import { required } from '../../model/reach.js';
import type { Source } from '../../model/source.js';
import { tableKey } from '../../model/table.js';
import { inSchema, type TablePlan } from '../plan.js';

const MAX_FIELDS = 5;

/** A query on the first table that has rows, in the names that the source's customisation gives. */
export function exampleQuery(source: Source, plans: readonly TablePlan[]): string {
  const tableOf = (name: string) => required(source.tables, tableKey(inSchema(name)));
  const fieldsOf = (name: string): string[] =>
    Array.from(tableOf(name).columns.values(), ({ fieldName }) => fieldName).slice(0, MAX_FIELDS);
  const { name = '', foreign_keys = [] } = plans.find(({ rows }) => rows > 0) ?? plans[0] ?? {};

  const related = [
    ...foreign_keys.flatMap((key) => key.object_relationships.map((field) => ({ field, target: key.references }))),
    ...plans.flatMap((other) =>
      other.foreign_keys
        .filter(({ references }) => references === name)
        .flatMap((key) =>
          key.array_relationships.map((field) => ({ field: `${field}(limit: 3)`, target: other.name })),
        ),
    ),
  ];
  const nested = related.slice(0, 1).map(({ field, target }) => `${field} { ${fieldsOf(target).join(' ')} }`);
  const root = new Names(source.customization).rootField(tableOf(name), 'select');
  const query = `{ ${root}(limit: 10) { ${[...fieldsOf(name), ...nested].join(' ')} } }`;
  const { namespace } = source.customization;
  return namespace === undefined ? query : `{ ${namespace} ${query} }`;
}
