import { z } from 'zod';
import { anyJson, jsonObject, listOf, nonEmptyText, optional, withDefault } from '../../metadata/document/common.js';

// These are strict: a key that we do not know may be a restriction.

export const valueSchema = z.union([
  z.strictObject({ sessionVariable: nonEmptyText }),
  z
    .strictObject({ session_variable: nonEmptyText })
    .transform((value) => ({ sessionVariable: value.session_variable })),
  z.strictObject({ literal: anyJson.refine((literal: unknown) => literal !== undefined) }),
]);

export type ValueExpression = z.output<typeof valueSchema>;

export const predicateSchema = z.union([
  z.strictObject({
    fieldComparison: z.strictObject({ field: nonEmptyText, operator: nonEmptyText, value: valueSchema }),
  }),
  z.strictObject({ fieldIsNull: z.strictObject({ field: nonEmptyText }) }),
  z.strictObject({ relationship: z.strictObject({ name: nonEmptyText, predicate: optional(jsonObject) }) }),
  z.strictObject({ and: z.array(jsonObject) }),
  z.strictObject({ or: z.array(jsonObject) }),
  z.strictObject({ not: jsonObject }),
]);

const argumentPresets = listOf(
  z.strictObject({
    argument: nonEmptyText,
    value: z.union([z.strictObject({ booleanExpression: jsonObject }), valueSchema]),
  }),
);

export type ArgumentPresets = z.output<typeof argumentPresets>;

export const typePermissionSchema = z.strictObject({
  role: nonEmptyText,
  output: optional(z.strictObject({ allowedFields: z.array(nonEmptyText) })),
  input: optional(
    z.strictObject({ fieldPresets: listOf(z.strictObject({ field: nonEmptyText, value: valueSchema })) }),
  ),
});

export type TypePermission = z.output<typeof typePermissionSchema>;

export const modelPermissionSchema = z.strictObject({
  role: nonEmptyText,
  select: optional(
    z.strictObject({
      filter: jsonObject.nullable(),
      argumentPresets,
      allowSubscriptions: withDefault(z.boolean(), false),
    }),
  ),
});

export const commandPermissionSchema = z.strictObject({
  role: nonEmptyText,
  allowExecution: z.boolean(),
  argumentPresets,
});
