import type { Relation, TableShape } from '../client/catalog.js';
import type { QualifiedName } from '../client/document.js';

export interface TableAddress {
  readonly source: string;
  readonly table: QualifiedName;
}

/** What every view of one table is given. */
export interface OpenTable extends TableAddress {
  readonly shape: TableShape;
  readonly kind: Relation['kind'];
}
