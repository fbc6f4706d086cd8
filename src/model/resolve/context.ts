import type { Catalog } from '../../catalog/catalog.js';
import type { Environment } from '../../config/setting.js';
import type { GraphqlSettings } from '../../config/settings/graphql.js';
import type { Inconsistency } from '../inconsistency.js';
import type { InheritedRoles, Model } from '../model.js';
import type { NamingConvention } from '../source.js';

/** What stays the same for as long as the process runs. */
export interface Surroundings {
  readonly environment: Environment;
  readonly settings: GraphqlSettings;
  /** Finds what only a layer above the model can, such as a saved query that no longer fits the schema. */
  readonly inspect?: (model: Model) => readonly Inconsistency[];
}

/** What every stage of one source may use. */
export interface SourceContext extends Surroundings {
  readonly source: string;
  readonly catalog: Catalog;
  readonly convention: NamingConvention;
  readonly inheritedRoles: InheritedRoles;
}

/** The result of a stage, and what it had to leave out. */
export interface Resolved<Value> {
  readonly value: Value;
  readonly inconsistencies: readonly Inconsistency[];
}
