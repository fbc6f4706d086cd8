import { z } from 'zod';

const templates = z.record(z.string(), z.string());

const bodyActionSchema = z.discriminatedUnion('action', [
  z.object({ action: z.literal('remove') }),
  z.object({ action: z.literal('transform'), template: z.string() }),
  z.object({ action: z.literal('x_www_form_urlencoded'), form_template: templates }),
]);

const common = {
  version: z.literal([1, 2]).nullish(),
  template_engine: z.literal('Kriti').nullish(),
  // Version 1 has a bare template and version 2 an action. Hasura's manual mixes them, so either is read in both.
  body: z.union([z.string(), bodyActionSchema]).nullish(),
};

export const requestTransformSchema = z.object({
  ...common,
  method: z
    .string()
    .regex(/^(GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS)$/i, 'expected GET, POST, PUT, PATCH, DELETE, HEAD or OPTIONS')
    .nullish(),
  url: z.string().nullish(),
  content_type: z.enum(['application/json', 'application/x-www-form-urlencoded']).nullish(),
  query_params: z.union([z.string(), z.record(z.string(), z.string().nullable())]).nullish(),
  request_headers: z
    .object({ add_headers: templates.nullish(), remove_headers: z.array(z.string()).nullish() })
    .nullish(),
});

export const responseTransformSchema = z.object(common);

export type BodyAction = z.infer<typeof bodyActionSchema>;
export type RequestTransformDefinition = z.infer<typeof requestTransformSchema>;
export type ResponseTransformDefinition = z.infer<typeof responseTransformSchema>;
