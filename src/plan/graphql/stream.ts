import { rowsOf } from '../../model/reach.js';
import type { TableScope } from '../../schema/table-scope.js';
import type { PlanContext } from '../external.js';
import { invalid } from '../operation/document.js';
import { fieldsOf, itemsOf, keywordIn } from '../operation/input.js';
import type { SelectedField } from '../operation/select.js';
import type { Stream } from '../plan.js';
import { planRow } from './read.js';
import { batchSizeOf, valueOf } from './values.js';
import { columnOf, planWhere } from './where.js';

export function planStream(scope: TableScope, field: SelectedField, context: PlanContext): Stream {
  const cursors = itemsOf(keywordIn(field.args, 'cursor')).flatMap((item) => {
    const ordering = keywordIn(fieldsOf(item), 'ordering');
    return fieldsOf(keywordIn(fieldsOf(item), 'initial_value')).map((column) => ({ column, ordering }));
  });
  const [first, second] = cursors;
  const batchSize = keywordIn(field.args, 'batch_size');
  const path = [...field.path, 'args'];
  if (!first || !batchSize) throw invalid('one streaming column field is expected', path);
  if (second) throw invalid('multiple column cursors are not supported yet', path);
  const cursor = columnOf(scope, first.column.name);
  return {
    selection: { rows: rowsOf(scope.table), where: planWhere(scope, keywordIn(field.args, 'where')) },
    each: planRow(scope, field.select(), context),
    cursor,
    direction: first.ordering?.kind === 'enum' && first.ordering.value === 'desc' ? 'desc' : 'asc',
    initialValue: valueOf(first.column.input, cursor.type),
    batchSize: batchSizeOf(batchSize),
  };
}
