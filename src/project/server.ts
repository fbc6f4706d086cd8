import type { JsonObject, JsonValue } from '../json/value.js';

/** The metadata API of a server, in this process or over HTTP. A refusal is thrown as a RowcastError. */
export interface MetadataApi {
  metadata(type: string, args?: JsonValue, envelope?: JsonObject): Promise<JsonValue>;
}

/** Where long work says how it is getting on. */
export interface Reporter {
  info(message: string): void;
  warn(message: string): void;
}
