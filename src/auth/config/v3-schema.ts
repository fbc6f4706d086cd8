import { z } from 'zod';
import { parseJsonPointer } from '../jwt/claim-path.js';
import { ALGORITHMS } from '../jwt/keys.js';
import { filledText, parsedText } from './checks.js';

const pointer = parsedText(parseJsonPointer, 'must be a JSON pointer such as /user/id');

/** An object with exactly one of these keys. */
const oneKeyOf = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z
    .strictObject(shape)
    .partial()
    .refine((value) => Object.keys(value).length === 1, `give exactly one of ${Object.keys(shape).join(', ')}`);

const environmentValue = oneKeyOf({ value: filledText, valueFromEnv: filledText });

const mapping = oneKeyOf({
  literal: z.json(),
  path: z.strictObject({ path: pointer, default: z.json().optional() }),
});

const jwt = z.strictObject({
  audience: z.array(filledText).min(1).nullish(),
  issuer: filledText.nullish(),
  allowedSkew: z.int().nonnegative().nullish(),
  claimsConfig: oneKeyOf({
    locations: z.record(z.string(), mapping),
    namespace: z.strictObject({ claimsFormat: z.enum(['Json', 'StringifiedJson']), location: pointer }),
  }),
  tokenLocation: z.discriminatedUnion('type', [
    z.strictObject({ type: z.literal('BearerAuthorization') }),
    z.strictObject({ type: z.enum(['Cookie', 'Header']), name: filledText }),
  ]),
  key: oneKeyOf({
    fixed: z.strictObject({ algorithm: z.enum(ALGORITHMS), key: environmentValue }),
    jwkFromUrl: filledText,
  }),
});

const webhook = z.strictObject({
  url: z.union([filledText.transform((value) => ({ value })), environmentValue]),
  method: z.enum(['Get', 'Post', 'GET', 'POST']),
});

const noAuth = z.strictObject({ role: filledText, sessionVariables: z.record(z.string(), z.json()).nullish() });

export const authConfigSchema = z.strictObject({
  kind: z.literal('AuthConfig').optional(),
  version: z.enum(['v1', 'v2', 'v3']),
  definition: z.strictObject({
    allowRoleEmulationBy: filledText.nullish(),
    mode: oneKeyOf({ jwt, webhook, noAuth }),
  }),
});

export type EnvironmentValue = z.infer<typeof environmentValue>;
export type V3Jwt = z.infer<typeof jwt>;
export type V3Mode = z.infer<typeof authConfigSchema>['definition']['mode'];
