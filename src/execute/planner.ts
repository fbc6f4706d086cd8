import { LRUCache } from 'lru-cache';
import type { GraphqlSettings } from '../config/settings/graphql.js';
import type { Model } from '../model/model.js';
import type { Grantee } from '../model/permissions.js';
import { planOperation } from '../plan/graphql/root.js';
import type { OperationPlan } from '../plan/operation-plan.js';
import { readOperation, type Operation } from '../plan/operation/document.js';
import { RoleSchema, type Api, type SchemaExtension } from '../schema/role-schema.js';
import type { RoleLimits } from './limits/api-limiter.js';
import { depthLimitExceeded, nodeLimitExceeded } from './limits/errors.js';
import type { GraphqlRequest } from './request.js';

/** What a feature adds to planning. */
export interface Feature extends SchemaExtension {
  /** Throws to refuse a document. The verdict is cached for the role, until the model changes. */
  admit?(query: string, grantee: Grantee, model: Model): void;
}

interface Entry {
  readonly operation: Operation;
  /** One for each shape of variables that was seen, newest first. */
  readonly plans: readonly OperationPlan[];
}

const MAX_SCHEMAS = 32;
const MAX_PLANS_PER_OPERATION = 16;
const MAX_CACHE_BYTES = 48 * 2 ** 20;

// Estimates, which need only keep the cache's memory in proportion.
const BYTES_PER_PLAN = 2000;
const BYTES_PER_NODE = 500;

function sizeOf({ operation, plans }: Entry, key: string): number {
  const planSize = ({ assumptions, steps }: OperationPlan): number =>
    steps.reduce((sum, step) => sum + (step.kind === 'json' ? step.text.length : 0), BYTES_PER_PLAN) +
    (operation.size.fields + operation.size.values + assumptions.count) * BYTES_PER_NODE;
  return plans.reduce((sum, plan) => sum + planSize(plan), key.length * 20);
}

/** Plans operations against one model, and remembers schemas and plans for as long as that model is served. */
export class Planner {
  readonly #schemas = new LRUCache<string, RoleSchema>({ max: MAX_SCHEMAS });
  // Introspection builds every type, which can take a hundred megabytes. Its answer is cached, so they need not be.
  readonly #introspected = new LRUCache<string, RoleSchema>({ max: 1 });
  readonly #entries = new LRUCache<string, Entry>({
    maxSize: MAX_CACHE_BYTES,
    maxEntrySize: MAX_CACHE_BYTES / 4,
    sizeCalculation: sizeOf,
  });

  constructor(
    readonly model: Model,
    private readonly settings: GraphqlSettings,
    private readonly features: readonly Feature[],
  ) {}

  schema({ role, useBackendPermissions }: Grantee, api: Api, cache = this.#introspected): RoleSchema {
    const key = `${api} ${useBackendPermissions} ${role}`;
    let schema = cache.get(key);
    if (!schema) {
      schema = new RoleSchema(this.model, { role, useBackendPermissions }, api, this.settings, this.features);
      cache.set(key, schema);
    }
    return schema;
  }

  plan(
    { query, operationName, variables }: GraphqlRequest,
    grantee: Grantee,
    api: Api,
    limits: RoleLimits,
  ): OperationPlan {
    const key = JSON.stringify([api, grantee.useBackendPermissions, grantee.role, operationName]) + query;
    const entry = this.#entries.get(key);
    const known = entry?.plans.find(({ assumptions }) => assumptions.holdFor(variables));
    if (known) return known;

    const operation = entry?.operation ?? readOperation(query, operationName, this.settings);
    if (!entry) {
      for (const feature of this.features) feature.admit?.(query, grantee, this.model);
      if (limits.depth !== undefined && operation.size.depth > limits.depth) throw depthLimitExceeded(limits.depth);
      if (limits.nodes !== undefined && operation.size.nodes > limits.nodes) throw nodeLimitExceeded(limits.nodes);
    }
    const cache = /\b__(schema|type)\b/.test(query) ? this.#introspected : this.#schemas;
    const plan = planOperation(operation, variables, this.schema(grantee, api, cache));
    if (!plan.assumptions.areComplete) return plan;
    this.#entries.set(key, { operation, plans: [plan, ...(entry?.plans ?? [])].slice(0, MAX_PLANS_PER_OPERATION) });
    return plan;
  }
}
