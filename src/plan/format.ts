import { isBigNumber, type PgType } from '../catalog/pg-type.js';
import type { GraphqlSettings } from '../config/settings/graphql.js';
import type { Format } from './plan.js';

export const formatOf = (type: PgType, settings: GraphqlSettings): Format =>
  settings.stringifyNumericTypes && isBigNumber(type.element ?? type) ? 'string' : 'json';
