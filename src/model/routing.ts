import { ADMIN_ROLE, type Identity, type RequestHeaders } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';
import { isJsonObject, type JsonObject, type JsonValue } from '../json/value.js';
import { KritiError } from '../kriti/error.js';
import type { Template } from '../kriti/template.js';
import type { ConnectionOptions } from '../postgres/database.js';
import { once } from './once.js';
import type { Source } from './source.js';

/** Where one operation runs. */
export interface Route {
  readonly kind: 'primary' | 'read_replicas' | 'connection_set';
  /** Unique within its source. */
  readonly name: string;
  /** Any one of them will do. */
  readonly connections: readonly [ConnectionOptions, ...ConnectionOptions[]];
}

export interface Routing {
  readonly primary: Route;
  readonly replicas: Route | undefined;
  readonly members: ReadonlyMap<string, Route>;
  readonly template: Template | undefined;
}

/** What a connection template decides on. */
export interface RoutedRequest {
  readonly headers: RequestHeaders;
  readonly session: Identity['session'];
  readonly operation: { readonly type: 'query' | 'mutation' | 'subscription'; readonly name: string | undefined };
}

/** What a template can resolve to, in the form in which `test_connection_template` reports it. */
export interface Target extends JsonObject {
  readonly routing_to: Route['kind'] | 'default';
  readonly value: string | null;
}

const targetOf = (kind: Target['routing_to'], value: string | null = null): Target => ({ routing_to: kind, value });

const predefined = {
  primary: targetOf('primary'),
  read_replicas: targetOf('read_replicas'),
  default: targetOf('default'),
};
const memberTargetsOf = once((members: Routing['members']): JsonObject =>
  Object.fromEntries([...members.keys()].map((name) => [name, targetOf('connection_set', name)])),
);

export const routesOf = ({ primary, replicas, members }: Routing): Route[] =>
  [primary, replicas ?? [], ...members.values()].flat();

const unresolved = (message: string, internal?: JsonValue): RowcastError =>
  new RowcastError('template-resolution-failed', message, { internal });

function evaluate(template: Template, { members }: Routing, { headers, session, operation }: RoutedRequest): JsonValue {
  const query = { operation_type: operation.type, operation_name: operation.name ?? null };
  const request = { headers: headers as JsonObject, session, query };
  try {
    return template({ variables: { $: { ...predefined, connection_set: memberTargetsOf(members), request } } });
  } catch (error) {
    if (!(error instanceof KritiError)) throw error;
    const { kind, message, start } = error;
    throw unresolved('the connection template failed', `${kind} at ${start.line}:${start.column}: ${message}`);
  }
}

/** Runs a template. Throws unless it names a connection that exists and can serve the operation. */
export function resolveTarget(template: Template, routing: Routing, request: RoutedRequest): Target {
  const result = evaluate(template, routing, request);
  const { routing_to: kind, value } = isJsonObject(result) ? result : {};
  if (kind === 'primary' || kind === 'default') return predefined[kind];
  if (kind === 'connection_set' && typeof value === 'string' && routing.members.has(value))
    return targetOf(kind, value);
  if (kind !== 'read_replicas') throw unresolved('the connection template did not resolve to a connection');
  if (request.operation.type === 'mutation') throw unresolved('a mutation cannot be routed to the read replicas');
  if (!routing.replicas) throw unresolved('the connection template chose the read replicas, but there are none');
  return predefined[kind];
}

/** Throws a `RowcastError` if the source's template has no answer: no operation goes to a connection by accident. */
export function routeOf(
  source: Source,
  operation: RoutedRequest['operation'] & { readonly needsPrimary: ReadonlySet<Source> },
  { identity, headers }: { readonly identity: Identity; readonly headers: RequestHeaders },
): Route {
  const { routing } = source;
  const { primary, members, template } = routing;
  const replicas = routing.replicas && !operation.needsPrimary.has(source) ? routing.replicas : primary;
  const usual = operation.type === 'mutation' ? primary : replicas;
  if (!template) return usual;
  if (identity.role === ADMIN_ROLE) return primary;
  const { routing_to: kind, value } = resolveTarget(template, routing, {
    headers,
    session: identity.session,
    operation,
  });
  const route = { primary, read_replicas: replicas, default: usual, connection_set: members.get(value ?? '') }[kind];
  if (!route) throw unresolved('the connection template did not resolve to a connection');
  return route;
}
