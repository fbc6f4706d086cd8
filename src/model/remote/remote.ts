import type { GraphQLField, GraphQLNamedType, GraphQLObjectType, GraphQLSchema } from 'graphql';
import type { RawJson } from '../../json/value.js';
import type { Source } from '../source.js';
import type { Table } from '../table.js';
import type { RemoteEndpoint } from './endpoint.js';
import type { Grant } from './grant.js';
import type { RemoteNames } from './names.js';
import type { ObjectValue } from './value.js';

export type UpstreamField = GraphQLField<unknown, unknown>;

/** What a remote server said of itself. */
export interface Introspection {
  readonly upstream: GraphQLSchema;
  /** Its whole answer. */
  readonly response: RawJson;
}

/** What was read from a remote server, or why nothing could be. */
export type RemoteReading =
  | { readonly endpoint: RemoteEndpoint; readonly introspection: Introspection; readonly failure?: undefined }
  | { readonly endpoint?: RemoteEndpoint; readonly introspection?: undefined; readonly failure: string };

/** A remote schema that is consistent. Everything in it goes by the remote's own names, which `names` translates. */
export interface RemoteSchema extends Introspection {
  readonly name: string;
  readonly endpoint: RemoteEndpoint;
  readonly names: RemoteNames;
  /** The types that its root fields lead to. */
  readonly types: ReadonlySet<GraphQLNamedType>;
  /** By role, inherited ones included. Admin needs none. */
  readonly grants: ReadonlyMap<string, Grant>;
}

/** One field on the way from a remote's query root to the field that a relationship stands for. */
export interface FieldCall {
  readonly parent: GraphQLObjectType;
  readonly field: UpstreamField;
  /** The arguments that the relationship gives. */
  readonly fixed: ObjectValue;
}

export interface SourceTarget {
  readonly kind: 'source';
  readonly source: Source;
  readonly table: Table;
  readonly cardinality: 'object' | 'array';
  /** One for each of the relationship's keys. */
  readonly columns: readonly string[];
}

export interface SchemaTarget {
  readonly kind: 'schema';
  readonly remote: RemoteSchema;
  readonly through: readonly FieldCall[];
  readonly call: FieldCall;
}

export interface RemoteRelationship {
  readonly name: string;
  /** What it joins on: columns and computed fields of a table, or fields of a remote's type. */
  readonly keys: readonly string[];
  readonly target: SourceTarget | SchemaTarget;
}

export interface Remotes {
  readonly schemas: ReadonlyMap<string, RemoteSchema>;
  /** By the table or type that they start from. */
  readonly relationships: ReadonlyMap<Table | GraphQLObjectType, readonly RemoteRelationship[]>;
}
