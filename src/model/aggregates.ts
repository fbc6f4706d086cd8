import { isNumeric, isSpatial, pgTypes, type PgType } from '../catalog/pg-type.js';
import type { AggregateFunction } from './predicate.js';

const orderedBuiltIns = new Set(['text', 'varchar', 'bpchar', 'date', 'timetz', 'timestamp', 'timestamptz', 'uuid']);

/** The types for which Hasura offers `max` and `min`. */
function hasExtremes(type: PgType): boolean {
  if (type.element) return true;
  if (type.schema !== 'pg_catalog')
    return !isSpatial(type) && !type.isComposite && !/^(raster|hstore)$/.test(type.name);
  return isNumeric(type) || orderedBuiltIns.has(type.name);
}

export interface ColumnAggregate {
  readonly appliesTo: (type: PgType) => boolean;
  /** Whether the result has the column's type. Otherwise it is a float. */
  readonly keepsType: boolean;
}

const statistic: ColumnAggregate = { appliesTo: isNumeric, keepsType: false };

/** What can be selected, and ordered by, for each column of a group of rows. */
export const columnAggregates = new Map<AggregateFunction, ColumnAggregate>([
  ['sum', { appliesTo: isNumeric, keepsType: true }],
  ['max', { appliesTo: hasExtremes, keepsType: true }],
  ['min', { appliesTo: hasExtremes, keepsType: true }],
  ['avg', statistic],
  ['stddev', statistic],
  ['stddev_pop', statistic],
  ['stddev_samp', statistic],
  ['variance', statistic],
  ['var_pop', statistic],
  ['var_samp', statistic],
]);

export interface FilterAggregate {
  /** The type of the columns that it takes, and of its result. */
  readonly type: PgType;
  readonly columns: 'one' | 'two' | 'any';
}

/** What a `where` can ask of an array relationship. */
export const filterAggregates = new Map<AggregateFunction, FilterAggregate>([
  ['count', { type: pgTypes.integer, columns: 'any' }],
  ['bool_and', { type: pgTypes.boolean, columns: 'one' }],
  ['bool_or', { type: pgTypes.boolean, columns: 'one' }],
  ['avg', { type: pgTypes.float, columns: 'one' }],
  ['max', { type: pgTypes.float, columns: 'one' }],
  ['min', { type: pgTypes.float, columns: 'one' }],
  ['sum', { type: pgTypes.float, columns: 'one' }],
  ['stddev_samp', { type: pgTypes.float, columns: 'one' }],
  ['var_samp', { type: pgTypes.float, columns: 'one' }],
  ['corr', { type: pgTypes.float, columns: 'two' }],
  ['covar_samp', { type: pgTypes.float, columns: 'two' }],
]);
