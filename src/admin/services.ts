import type { Logger } from 'pino';
import type { Environment } from '../config/setting.js';
import type { Settings } from '../config/settings.js';
import type { Model } from '../model/model.js';
import type { Readings } from '../model/resolve/model.js';
import type { Bus } from '../postgres/bus.js';
import type { ConnectionOptions } from '../postgres/database.js';
import type { Databases } from '../postgres/databases.js';

export interface AdminServices {
  readonly metadataDatabase: ConnectionOptions;
  readonly databases: Databases;
  readonly bus: Bus;
  readonly settings: Settings;
  readonly environment: Environment;
  readonly log: Logger;
}

/** A model, with what was read from outside to make it. */
export interface Snapshot {
  readonly model: Model;
  readonly readings: Readings;
}
