import { ADMIN_ROLE, type Identity } from '../auth/identity.js';
import { RowcastError } from '../errors/rowcast-error.js';
import type { JsonValue } from '../json/value.js';
import type { CurrentModel } from '../model/current-model.js';
import { fromPostgresError, sqlStateOf } from '../postgres/errors.js';
import type { Draft } from './draft.js';
import type { AdminExtension } from './extension.js';
import { Keeper } from './keeper.js';
import { operationsByRoute } from './operations/index.js';
import { mayChangeMetadata, parseRequest, type AdminRoute } from './request.js';
import { explained, Run } from './run.js';
import type { AdminServices } from './services.js';
import { Upkeep } from './upkeep.js';

/** An error from after the last step: from a reconciler, or a constraint that was deferred to the commit. */
function errorOfCommit(error: unknown, identity: Identity): unknown {
  const isFromPostgres = !(error instanceof RowcastError) && sqlStateOf(error) !== undefined;
  const shown = isFromPostgres && identity.role !== ADMIN_ROLE ? fromPostgresError(error) : explained(error);
  return shown instanceof RowcastError && shown.code !== 'conflict' ? shown.under('args') : shown;
}

/** Answers `/v1/metadata`, `/v1/query` and `/v2/query`, and keeps the model current. */
export class AdminApi {
  readonly models: CurrentModel;
  readonly #keeper: Keeper;
  readonly #upkeep: Upkeep;
  #operations = operationsByRoute([]);

  private constructor(keeper: Keeper, services: AdminServices) {
    this.models = keeper.models;
    this.#keeper = keeper;
    this.#upkeep = new Upkeep(keeper, services);
  }

  /** Loads the stored metadata, after making its tables if they are not there. */
  static async open(services: AdminServices): Promise<AdminApi> {
    return new AdminApi(await Keeper.open(services), services);
  }

  /** Reconciles every source, and begins to follow other instances. */
  async start(extensions: readonly AdminExtension[]): Promise<void> {
    this.#operations = operationsByRoute(extensions);
    this.#keeper.reconcilers = extensions.flatMap(({ reconciler }) => reconciler ?? []);
    await this.#upkeep.start();
  }

  async handle(route: AdminRoute, body: JsonValue, identity: Identity): Promise<JsonValue> {
    const { step, resourceVersion } = parseRequest(route, body, identity, this.#operations[route]);
    const progress = { committing: false };
    const work = async (draft: Draft): Promise<JsonValue> => {
      const result = await new Run(draft, identity).step(step);
      progress.committing = true;
      return result;
    };
    try {
      if (mayChangeMetadata(step)) return await this.#keeper.change(work, resourceVersion);
      // Behind a load balancer, an admin expects to see the change just made. Without the store, the last one will do.
      if (identity.role === ADMIN_ROLE) await this.#keeper.catchUp().catch(() => undefined);
      return await this.#keeper.use(work);
    } catch (error) {
      throw progress.committing ? errorOfCommit(error, identity) : error;
    }
  }

  /** For a change that does not come as a JSON command. The caller has made sure that an admin asks. */
  change<Result>(work: (draft: Draft) => Promise<Result>): Promise<Result> {
    return this.#keeper.change(work).catch((error: unknown) => {
      throw explained(error);
    });
  }

  async close(): Promise<void> {
    this.#upkeep.stop();
    await this.#keeper.settle();
  }
}
