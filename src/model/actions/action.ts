import type { JsonObject } from '../../json/value.js';
import { compactType, type ActionEntry, type TypedNameEntry } from '../../metadata/document/actions.js';
import type { Headers } from '../../webhook/endpoint.js';
import type { RequestTransform, ResponseTransform } from '../../webhook/transform.js';
import type { Source } from '../source.js';
import type { Table } from '../table.js';

/** A type as GraphQL writes it, such as `[Order!]!`. `name` is the type inside any lists. */
export interface TypeReference {
  readonly name: string;
  readonly required: boolean;
  /** Set on a list. */
  readonly item?: TypeReference;
}

export interface TypedName {
  readonly name: string;
  readonly description?: string;
  readonly type: TypeReference;
}

/** A way from an object in a handler's reply to the rows of a table. */
export interface TypeRelationship {
  readonly name: string;
  readonly cardinality: 'object' | 'array';
  readonly source: Source;
  readonly table: Table;
  /** Each of the object's `fields` equals the column at the same place in `columns`. */
  readonly fields: readonly string[];
  readonly columns: readonly string[];
}

export interface EnumValue {
  readonly value: string;
  readonly description?: string;
  readonly is_deprecated?: boolean;
}

export type CustomType = { readonly name: string; readonly description?: string } & (
  | { readonly kind: 'scalar' }
  | { readonly kind: 'enum'; readonly values: readonly EnumValue[] }
  | { readonly kind: 'input'; readonly fields: readonly TypedName[] }
  | {
      readonly kind: 'object';
      readonly fields: readonly TypedName[];
      readonly relationships: readonly TypeRelationship[];
    }
);

/** By name. Any other name that they or an action use is a scalar of GraphQL or of Postgres. */
export type CustomTypes = ReadonlyMap<string, CustomType>;

export interface Handler {
  readonly url: string;
  readonly headers: Headers;
  readonly timeoutSeconds: number;
  readonly transformRequest?: RequestTransform;
  readonly transformResponse?: ResponseTransform;
}

export interface Action {
  readonly name: string;
  readonly description?: string;
  /** As written, without any value from the environment. */
  readonly definition: ActionEntry['definition'];
  readonly arguments: readonly TypedName[];
  readonly output: TypeReference;
  readonly types: CustomTypes;
  readonly handler: Handler;
  /** Who may call it, admin and inherited roles included, with the arguments that are preset for each. */
  readonly roles: ReadonlyMap<string, JsonObject>;
}

/** By name. */
export type Actions = ReadonlyMap<string, Action>;

export const isAsynchronous = ({ definition }: Pick<Action, 'definition'>): boolean =>
  definition.kind === 'asynchronous';

export function parseTypeReference(written: string): TypeReference {
  const text = compactType(written);
  const required = text.endsWith('!');
  const bare = required ? text.slice(0, -1) : text;
  if (!bare.startsWith('[')) return { name: bare, required };
  const item = parseTypeReference(bare.slice(1, -1));
  return { name: item.name, required, item };
}

export const typedName = ({ name, description, type }: TypedNameEntry): TypedName => ({
  name,
  description,
  type: parseTypeReference(type),
});
