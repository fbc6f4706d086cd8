import { asRowcastError } from '../errors/wire.js';
import type { RowcastError } from '../errors/rowcast-error.js';
import type { GraphqlResult } from '../execute/request.js';
import type { OperationPlan, Step } from '../plan/operation-plan.js';
import type { Cohort, Member } from './cohort.js';
import type { Operation } from './operation.js';
import { payloadOf, Result } from './result.js';
import type { StreamPosition } from './streams/position.js';

/** Carries one subscription's results to its client, no faster than the client reads them. */
export class Subscription implements Member {
  cohort: Cohort | undefined;
  position: StreamPosition | undefined;
  #plan: OperationPlan | undefined;
  /** The last data of a live query that was sent. */
  #data: string | undefined;
  /** The last error that was sent, until data follows it. */
  #problem: string | undefined;
  #hasSent = false;
  /** It has left its cohort until the client catches up. */
  #isParked = false;
  /** Its next result goes out even to a congested client, so that no subscription starves the others. */
  #hasPriority = true;
  /** Set while remote relationships are filled in. A stream goes back to this position if that is cut short. */
  #joining: { readonly position: StreamPosition | undefined } | undefined;
  #external: { readonly abort: AbortController; proceed?: () => void } | undefined;

  constructor(private readonly operation: Operation) {}

  get isExternal(): boolean {
    return this.#external !== undefined;
  }

  follow(plan: OperationPlan): void {
    const { client, request } = this.operation;
    const [step] = plan.steps;
    if (this.#joining || this.#external || step?.kind === 'external') this.leave();
    this.#plan = plan;
    this.#isParked = false;
    if (step?.kind === 'external') void this.#relay(plan, step);
    else if (step?.kind === 'read' || step?.kind === 'stream') {
      const bindings = { variables: request.variables, session: client.caller.identity.session };
      const timeLimitSeconds = client.live.engine.limitsFor(client.caller).timeSeconds;
      client.live.sources.place(this, { plan, step, bindings, timeLimitSeconds });
    } else this.operation.complete();
  }

  /** Plans it again, for the current model and caller. Nothing that was fetched for another plan is sent. */
  replan(): void {
    const { client, request } = this.operation;
    try {
      this.follow(client.live.engine.plan(request, client.caller));
    } catch (error) {
      this.operation.fail(error);
    }
  }

  /** The client has caught up. */
  resume(): void {
    this.#external?.proceed?.();
    if (!this.#isParked || this.#joining) return;
    this.#hasPriority = true;
    this.replan();
  }

  leave(): void {
    if (this.#joining) this.position = this.#joining.position;
    this.cohort?.leave(this);
    this.#external?.abort.abort();
    this.#external?.proceed?.();
    this.#joining = this.#external = undefined;
  }

  take(result: Result): boolean {
    if (this.#joining || (this.operation.client.channel.isCongested && !this.#hasPriority)) {
      this.#isParked = true;
      this.cohort?.leave(this);
      return false;
    }
    if (this.#plan?.joins.length) void this.#join(this.#plan, result.data);
    else this.#send(result);
    return true;
  }

  /** An error ends a subscription that has never worked. One that has, may work again. */
  reject(error: RowcastError): void {
    if (!this.#hasSent) this.operation.fail(error);
    else if (error.message !== this.#problem) this.operation.warn(error);
    this.#problem = error.message;
    this.#data = undefined;
  }

  #send(result: Result): void {
    const { client, id, request } = this.operation;
    const previous = this.#data;
    if (!this.position) this.#data = result.data;
    if (result.data === previous) return;
    this.#problem = undefined;
    this.#hasSent = true;
    this.#hasPriority = false;
    client.channel.send(id, request.wantsPatches && previous !== undefined ? result.patchFrom(previous) : result.whole);
  }

  #sendJoined(joined: GraphqlResult): void {
    if (!joined.errors) {
      this.#send(new Result(joined.data));
      return;
    }
    const payload = payloadOf(joined);
    if (this.position ?? payload.text !== this.#problem) this.operation.client.channel.send(this.operation.id, payload);
    this.#problem = payload.text;
    this.#data = undefined;
  }

  async #join(plan: OperationPlan, data: string): Promise<void> {
    const { client, request } = this.operation;
    const joining = (this.#joining = { position: this.position });
    try {
      const joined = await client.live.engine.execution(client.caller, request.variables).finish(plan, data);
      if (this.#joining === joining) this.#sendJoined(joined);
    } catch (error) {
      if (this.#joining !== joining) return;
      // A stream that went on would have a gap.
      if (this.position) this.operation.fail(error);
      else this.reject(asRowcastError(error));
    }
    if (this.#joining !== joining) return;
    this.#joining = undefined;
    if (!client.channel.isCongested) this.resume();
  }

  /** Passes on the values of a remote schema's field or an asynchronous action. */
  async #relay(plan: OperationPlan, { key, resolver }: Extract<Step, { kind: 'external' }>): Promise<void> {
    const { client, id, request } = this.operation;
    const { engine } = client.live;
    const external: { abort: AbortController; proceed?: () => void } = { abort: new AbortController() };
    const isCurrent = (): boolean => this.#external === external;
    this.#external = external;
    try {
      const run = engine.execution(client.caller, request.variables);
      for await (const value of resolver.subscribe?.(run, external.abort.signal) ?? []) {
        const result = await run.finish(plan, `{${JSON.stringify(key)}:${value}}`);
        if (isCurrent()) client.channel.send(id, payloadOf(result));
        if (isCurrent() && client.channel.isCongested) await new Promise<void>((go) => (external.proceed = go));
        if (!isCurrent()) return;
      }
      if (isCurrent()) this.operation.complete();
    } catch (error) {
      if (isCurrent()) this.operation.fail(error);
    }
  }
}
