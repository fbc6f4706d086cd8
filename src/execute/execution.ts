import type { Identity, RequestHeaders } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';
import type { JsonObject, JsonValue } from '../json/value.js';
import type { Source } from '../model/source.js';
import type { Authorized } from '../plan/authorize.js';
import type { Run } from '../plan/external.js';
import { applyJoins } from '../plan/joins.js';
import type { Effect, OperationPlan, Step } from '../plan/operation-plan.js';
import type { Output } from '../plan/plan.js';
import type { TransactionOptions } from '../postgres/database.js';
import type { Databases } from '../postgres/databases.js';
import { fromPostgresError, isStalePlan } from '../postgres/errors.js';
import type { Bindings } from '../sql/parameters.js';
import { compileKeyedRead, compileRead, keyedValues } from '../sql/statement.js';
import type { WebhookClient } from '../webhook/client.js';
import { Deadline } from './deadline.js';
import { Mutator } from './mutate.js';
import type { Caller, GraphqlResult } from './request.js';
import { runBound, runForJson, type Runner } from './run-statement.js';
import { sessionSettings } from './session-settings.js';
import { validateInput } from './validate-input.js';

export interface ExecutionServices {
  readonly databases: Databases;
  readonly webhooks: WebhookClient;
  /** Called after each of our mutations commits. */
  readonly onCommit: (source: Source) => void;
}

function mergeObjects(texts: readonly string[]): string {
  if (texts.length === 1 && texts[0]) return texts[0];
  return `{${texts.map((text) => text.slice(1, -1)).join(',')}}`;
}

/** One run of a plan, for one caller. */
export class Execution implements Run {
  readonly identity: Identity;
  readonly headers: RequestHeaders;
  readonly cookies: string[] = [];
  readonly errors: JsonValue[] = [];
  readonly #bindings: Bindings;
  #responseHeaders: Map<string, string> | undefined;
  #hasData = true;

  constructor(
    private readonly services: ExecutionServices,
    { identity, headers }: Caller,
    readonly variables: JsonObject,
    private deadline?: Deadline,
  ) {
    this.identity = identity;
    this.headers = headers;
    this.#bindings = { variables, session: identity.session };
  }

  get responseHeaders(): Map<string, string> {
    return (this.#responseHeaders ??= new Map<string, string>());
  }

  discardData(): void {
    this.#hasData = false;
  }

  /** Starts the time limit anew, for a subscription that has been waiting. */
  renewDeadline(): void {
    this.deadline &&= new Deadline(this.deadline.seconds);
  }

  /** Runs a query or a mutation. */
  async run(plan: OperationPlan): Promise<GraphqlResult> {
    const { steps } = plan;
    let texts: string[] = [];
    if (plan.type !== 'mutation') texts = await Promise.all(steps.map((step) => this.#step(step)));
    else {
      for (const step of steps)
        if (step.kind === 'write') await validateInput(step.effect, this, this.services.webhooks);
      for (const step of steps) {
        if (this.errors.length === 0 || step.kind === 'json') texts.push(await this.#step(step));
        else this.discardData();
      }
    }
    return this.finish(plan, mergeObjects(texts));
  }

  /** Turns the data that a plan's steps gave into its result. A subscription does this for each result. */
  async finish({ joins }: OperationPlan, text: string): Promise<GraphqlResult> {
    const joined = joins.length > 0 && this.#hasData ? await this.#inTime(() => applyJoins(text, joins, this)) : text;
    const data = this.#hasData ? joined : 'null';
    this.#hasData = true;
    const [errors, cookies] = [this.errors.splice(0), this.cookies.splice(0)];
    return { data, errors: errors.length > 0 ? errors : undefined, cookies, headers: this.#responseHeaders };
  }

  async readEach(
    source: Source,
    output: Authorized<Output>,
    keys: readonly (readonly JsonValue[])[],
  ): Promise<string[]> {
    const statement = compileKeyedRead(output);
    const values = keyedValues(statement, keys, this.#bindings);
    const rows = await this.#read(source, (runner) =>
      runBound<{ position: number; json: string }>(runner, statement, values),
    );
    return rows.sort((first, second) => first.position - second.position).map(({ json }) => json);
  }

  async #step(step: Step): Promise<string> {
    switch (step.kind) {
      case 'json':
        return step.text;
      case 'read':
        return this.#read(step.source, (runner) => runForJson(runner, compileRead(step.output), this.#bindings));
      case 'write':
        return this.#write(step.source, step.effect);
      case 'external':
        return `{${JSON.stringify(step.key)}:${await this.#inTime(() => step.resolver.resolve(this))}}`;
      case 'stream':
        throw new RowcastError('not-supported', 'a stream has no single result');
    }
  }

  #inTime<Result>(start: () => Promise<Result>): Promise<Result> {
    return this.deadline ? this.deadline.race(start) : start();
  }

  #read<Result>(source: Source, work: (runner: Runner) => Promise<Result>): Promise<Result> {
    if (this.deadline) return this.#transaction(source, work, { readOnly: true });
    return work(this.services.databases.of(source.connection));
  }

  async #write(source: Source, effect: Effect): Promise<string> {
    const setup = sessionSettings(this.identity.session, this.headers);
    const text = await this.#transaction(
      source,
      (runner) => this.#apply(effect, new Mutator(runner, source, this.#bindings)),
      { isolationLevel: source.connection.isolationLevel, setup },
    );
    this.services.onCommit(source);
    return text;
  }

  async #transaction<Result>(
    { connection: options }: Source,
    work: (runner: Runner) => Promise<Result>,
    transactionOptions: TransactionOptions,
  ): Promise<Result> {
    const database = this.services.databases.of(options);
    for (let retries = options.maxConnections; ; retries--) {
      try {
        return await database.transaction(
          (connection) => work(this.deadline?.guard(connection) ?? connection),
          transactionOptions,
        );
      } catch (error) {
        // Nothing was committed, and the connection with the stale statement is gone.
        if (retries === 0 || !isStalePlan(error)) throw fromPostgresError(error);
      }
    }
  }

  async #apply(effect: Effect, mutator: Mutator): Promise<string> {
    const parts: string[] = [];
    switch (effect.kind) {
      case 'json':
        return effect.text;
      case 'mutation':
        return mutator.run(effect.mutation);
      case 'call':
        return runForJson(mutator.runner, compileRead(effect.output), this.#bindings);
      case 'list':
        for (const item of effect.items) parts.push(await this.#apply(item, mutator));
        return `[${parts.join(',')}]`;
      case 'object':
        for (const { key, content } of effect.members)
          parts.push(`${JSON.stringify(key)}:${await this.#apply(content, mutator)}`);
        return `{${parts.join(',')}}`;
    }
  }
}
