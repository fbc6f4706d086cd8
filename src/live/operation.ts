import type { RowcastError } from '../errors/rowcast-error.js';
import type { GraphqlRequest } from '../execute/request.js';
import type { OperationPlan } from '../plan/operation-plan.js';
import type { Client } from './client.js';
import { payloadOf } from './result.js';
import { Subscription } from './subscription.js';

export interface OperationRequest extends GraphqlRequest {
  /** Send a live query's later results as JSON patches. */
  readonly wantsPatches: boolean;
}

/** A query, mutation or subscription that a client has started under an id. */
export class Operation {
  subscription: Subscription | undefined;
  #hasEnded = false;

  constructor(
    readonly client: Client,
    readonly id: string,
    readonly request: OperationRequest,
  ) {}

  /** Resolves once a subscription is set up, or anything else has been answered. Never rejects. */
  async start(): Promise<void> {
    const { engine } = this.client.live;
    try {
      const admission = engine.admit(this.client.caller);
      if (admission) await admission;
      if (this.#hasEnded) return;
      const plan = engine.plan(this.request, this.client.caller);
      if (isFollowed(plan)) (this.subscription = new Subscription(this)).follow(plan);
      else await this.#answer(plan);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends it without a word to the client. Returns whether it was running. */
  stop(): boolean {
    if (this.#hasEnded) return false;
    this.#hasEnded = true;
    this.subscription?.leave();
    this.client.forget(this);
    return true;
  }

  complete(): void {
    if (this.stop()) this.client.channel.complete(this.id);
  }

  fail(error: unknown): void {
    if (this.stop()) this.client.channel.fail(this.id, error);
  }

  warn(error: RowcastError): void {
    this.client.channel.warn(this.id, error);
  }

  async #answer(plan: OperationPlan): Promise<void> {
    const { live, caller, channel } = this.client;
    const result = await live.engine.execution(caller, this.request.variables).run(plan);
    if (!this.#hasEnded) channel.send(this.id, payloadOf(result));
    this.complete();
  }
}

/** A subscription to a field that can never change is answered as a query is. */
function isFollowed({ type, steps: [step] }: OperationPlan): boolean {
  if (type !== 'subscription' || step?.kind === 'json') return false;
  return step?.kind !== 'external' || step.resolver.subscribe !== undefined;
}
