import { RowcastError } from '../errors/rowcast-error.js';
import type { GraphqlRequest } from '../execute/request.js';
import type { OperationPlan } from '../plan/operation-plan.js';
import type { Client } from './client.js';
import type { Cohort } from './cohort.js';
import { Relay } from './relay.js';
import { payloadOf } from './result.js';
import { Subscription } from './subscription.js';

export interface OperationRequest extends GraphqlRequest {
  /** Send a live query's later results as JSON patches. */
  readonly wantsPatches: boolean;
  /** Refuse it if it is a mutation. */
  readonly isReadOnly?: boolean;
}

/** What gets a subscription its results. */
export interface Follower {
  /** The client has caught up with reading. */
  resume(): void;
  /** Nothing is sent after this. */
  leave(): void;
}

/** A query, mutation or subscription that a client has started under an id. */
export class Operation {
  /** Known once it is planned. */
  name: string | undefined;
  #follower: Follower | undefined;
  #hasEnded = false;
  #isMutation = false;

  constructor(
    readonly client: Client,
    readonly id: string,
    readonly request: OperationRequest,
    /** The length of the message that started it. */
    readonly size: number,
  ) {}

  get isMutation(): boolean {
    return this.#isMutation;
  }

  get isSubscription(): boolean {
    return this.#follower !== undefined;
  }

  /** Absent unless it is a subscription to a database whose client keeps up. */
  get cohort(): Cohort | undefined {
    return this.#follower instanceof Subscription ? this.#follower.cohort : undefined;
  }

  /** Resolves once a subscription is set up, or anything else has been answered. Never rejects. */
  async start(): Promise<void> {
    const { live, channel } = this.client;
    try {
      const admission = live.engine.admit(this.client.caller);
      if (admission) await admission;
      if (this.#hasEnded) return;
      const plan = live.engine.plan(this.request, this.client.caller);
      this.name = plan.name;
      if (this.#follow(plan)) return;
      this.#isMutation = plan.type === 'mutation';
      if (this.#isMutation && this.request.isReadOnly) {
        throw new RowcastError('method-not-allowed', 'a mutation must be sent by POST');
      }
      const result = await live.engine.run(plan, this.client.caller, this.request.variables);
      if (!this.stop()) return;
      channel.send(this.id, payloadOf(result));
      channel.complete(this.id);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Plans a subscription again, for the current model and caller. Nothing fetched for another plan is sent. */
  replan(rulesChanged = true): void {
    const { live, caller } = this.client;
    // A relay has to start over, so it is spared if possible.
    if (!this.#follower || (!rulesChanged && this.#follower instanceof Relay)) return;
    try {
      if (!this.#follow(live.engine.plan(this.request, caller))) this.complete();
    } catch (error) {
      this.fail(error);
    }
  }

  resume(): void {
    this.#follower?.resume();
  }

  /** Ends it without a word to the client. Returns whether it was running. */
  stop(): boolean {
    if (this.#hasEnded) return false;
    this.#hasEnded = true;
    this.#replaceFollower(undefined);
    this.client.forget(this);
    return true;
  }

  complete(): void {
    if (this.stop()) this.client.channel.complete(this.id);
  }

  fail(error: unknown): void {
    if (this.stop()) this.client.channel.fail(this.id, error);
  }

  /** Returns false if the plan has only one result. */
  #follow(plan: OperationPlan): boolean {
    const step = plan.type === 'subscription' ? plan.steps[0] : undefined;
    if (step?.kind === 'read' || step?.kind === 'stream') {
      const current = this.#follower;
      (current instanceof Subscription ? current : this.#replaceFollower(new Subscription(this))).follow(plan, step);
    } else if (step?.kind === 'external' && step.resolver.subscribe) {
      void this.#replaceFollower(new Relay(this)).run(plan, step);
    } else return false;
    return true;
  }

  #replaceFollower<Next extends Follower | undefined>(next: Next): Next {
    this.#follower?.leave();
    this.#follower = next;
    return next;
  }
}
