import { hash } from 'node:crypto';
import type { RequestHeaders } from '../../auth/identity.js';
import { stringifyJson } from '../../json/stringify.js';
import { ownValue, type JsonObject } from '../../json/value.js';
import { once } from '../../model/once.js';
import { routeOf, type Route } from '../../model/routing.js';
import type { Caching, OperationPlan } from '../../plan/operation-plan.js';
import { bindValues } from '../../sql/parameters.js';
import { compileKeyedRead, compileRead, keyedValues } from '../../sql/statement.js';
import type { Caller } from '../request.js';
import type { Read } from './writes.js';

/** A key is its family's digest followed by its own, so both are cleared by prefix. */
export const DIGEST_LENGTH = 32;

// These differ for each request, and no answer depends on them.
const TRACING_HEADER = /^(x-request-id|traceparent|tracestate|b3|x-b3-.*)$/;

export interface CachedQuery {
  readonly plan: OperationPlan;
  readonly caching: Caching;
  readonly caller: Caller;
  readonly variables: JsonObject;
}

export interface Identified {
  readonly key: string;
  readonly reads: readonly Read[];
}

const digestOf = (value: unknown): string => hash('sha256', stringifyJson(value)).slice(0, DIGEST_LENGTH);

const PASSWORD = /(?<=^[^/]*\/\/[^:/]*):[^/]*(?=@)|(?<=[?&](ssl)?password=)[^&]*/g;

/** Clients are shown keys, and could test guesses at a password against one that depends on it. */
export const withoutPassword = (url: string): string => url.replace(PASSWORD, '');

/** Instances that share a store can still read different databases, where the metadata names a variable. */
const placeOf = once(({ name, connections }: Route) =>
  digestOf([name, connections.map(({ url }) => withoutPassword(url))]),
);

const constantsOf = once(({ steps }: OperationPlan) =>
  digestOf(steps.flatMap((step) => (step.kind === 'json' ? [step.text] : []))),
);

const inOrder = (values: RequestHeaders): unknown[] =>
  Object.keys(values)
    .filter((name) => !TRACING_HEADER.test(name))
    .sort()
    .map((name) => [name, values[name]]);

/**
 * Digests all that the response can depend on. A statement counts with its bound values, which hold just those session
 * variables that it reads, whether through a rule, a preset or a function's session argument.
 * `scope` names the deployment and its metadata.
 */
export function identify(query: CachedQuery, scope: string): Identified {
  const { plan, caching, caller, variables } = query;
  const { role, session, useBackendPermissions } = caller.identity;
  const bindings = { variables, session };
  const family = caching.digest.slice(0, DIGEST_LENGTH);
  const given = caching.variables.map((name) => (Object.hasOwn(variables, name) ? [ownValue(variables, name)] : []));
  const parts: unknown[] = [scope, family, constantsOf(plan), caller.api, role, useBackendPermissions, given];
  const reads: Read[] = [];
  const add = (read: Omit<Read, 'route'>, values: unknown): void => {
    const route = routeOf(read.source, plan, caller);
    reads.push({ ...read, route });
    parts.push([placeOf(route), read.statement.name, values]);
  };

  for (const step of plan.steps) {
    if (step.kind !== 'read') continue;
    const statement = compileRead(step.output);
    const values = bindValues(statement.values, bindings);
    add({ source: step.source, output: step.output, statement, values }, values);
  }
  for (const errand of plan.errands) {
    if (errand.kind === 'call') parts.push([inOrder(session), inOrder(errand.forwarded(caller.headers))]);
    else {
      const statement = compileKeyedRead(errand.output);
      add({ source: errand.source, output: errand.output, statement }, keyedValues(statement, [], bindings));
    }
  }
  return { key: family + digestOf(parts), reads };
}
