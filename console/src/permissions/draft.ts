import type { Operation, Permission, PermissionEntry } from '../client/document.js';
import { parseJson, prettyJson, type JsonObject, type JsonValue } from '../client/json.js';

/** A permission as its form holds it. Rules are text, since they can be typed. */
export interface Draft {
  filter: string;
  check: string;
  columns: readonly string[] | '*';
  computed_fields: readonly string[];
  presets: { column: string; value: JsonValue }[];
  limit: number | string;
  allow_aggregations: boolean;
  backend_only: boolean;
  comment: string;
}

export const keysOf: Record<Operation, readonly (keyof Permission)[]> = {
  select: ['filter', 'columns', 'computed_fields', 'limit', 'allow_aggregations'],
  insert: ['check', 'columns', 'set', 'backend_only'],
  update: ['filter', 'check', 'columns', 'set', 'backend_only'],
  delete: ['filter', 'backend_only'],
};

export function draftOf(operation: Operation, stored: PermissionEntry | undefined): Draft {
  const { filter, check, columns, computed_fields, set, limit, allow_aggregations, backend_only } =
    stored?.permission ?? {};
  return {
    filter: prettyJson(filter ?? {}),
    check: prettyJson(check ?? {}),
    // A stored insert permission without the key allows every column.
    columns: columns ?? (stored && operation === 'insert' ? '*' : []),
    computed_fields: computed_fields ?? [],
    presets: Object.entries(set ?? {}).map(([column, value = null]) => ({ column, value })),
    limit: limit ?? '',
    allow_aggregations: allow_aggregations ?? false,
    backend_only: backend_only ?? false,
    comment: stored?.comment ?? '',
  };
}

/** Keys that the form does not show, such as `validate_input`, stay as they are stored. */
export function permissionOf(operation: Operation, draft: Draft, stored: PermissionEntry | undefined): Permission {
  const check = parseJson(draft.check) as JsonObject;
  const edited: Permission = {
    filter: parseJson(draft.filter) as JsonObject,
    check: operation === 'update' && Object.keys(check).length === 0 ? null : check,
    columns: draft.columns,
    computed_fields: draft.computed_fields,
    set: Object.fromEntries(draft.presets.map(({ column, value }) => [column, value])),
    limit: draft.limit === '' ? undefined : Number(draft.limit),
    allow_aggregations: draft.allow_aggregations,
    backend_only: draft.backend_only,
  };
  return { ...stored?.permission, ...Object.fromEntries(keysOf[operation].map((key) => [key, edited[key]])) };
}
