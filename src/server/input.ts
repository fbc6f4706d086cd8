import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import { serverSettings, type ServerSettings } from '../config/settings/server.js';
import { messageOf, RowcastError } from '../errors/rowcast-error.js';
import { measureJson, parseJson } from '../json/parse.js';
import type { JsonValue } from '../json/value.js';

export type BodyLimit = 'maxBodyBytes' | 'maxAdminBodyBytes';

/** The body as text. Past the limit it is refused at once, and the rest is read without being kept. */
export function readBody(request: IncomingMessage, settings: ServerSettings, limit: BodyLimit): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const refuse = (): void => {
      const message = `the request body exceeds the limit of ${settings[limit]} bytes (${serverSettings[limit].env})`;
      reject(new RowcastError('body-limit-exceeded', message, { status: 413 }));
      request.off('data', keep).off('end', finish).resume();
      chunks.length = 0;
    };
    const keep = (chunk: Buffer): void => {
      size += chunk.length;
      if (size > settings[limit]) refuse();
      else chunks.push(chunk);
    };
    const finish = (): void => {
      const body = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks.splice(0), size);
      if (isUtf8(body)) resolve(body.toString());
      else reject(new RowcastError('invalid-json', 'the request body is not valid UTF-8'));
    };
    const abandon = (): void => reject(new RowcastError('bad-request', 'the request was cut short'));
    if (request.destroyed) abandon();
    else if (Number(request.headers['content-length']) > settings[limit]) refuse();
    else request.on('data', keep).on('end', finish).on('error', abandon);
  });
}

type ShapeLimits = Pick<ServerSettings, 'maxJsonDepth' | 'maxJsonValues'>;

function checkShape(text: string, { maxJsonDepth, maxJsonValues }: ShapeLimits): void {
  const { depth, values } = measureJson(text);
  if (depth > maxJsonDepth) {
    const message = `the JSON nests deeper than the limit of ${maxJsonDepth} levels`;
    throw new RowcastError('depth-limit-exceeded', `${message} (${serverSettings.maxJsonDepth.env})`);
  }
  if (values > maxJsonValues) {
    const message = `the JSON holds more than the limit of ${maxJsonValues} values`;
    throw new RowcastError('node-limit-exceeded', `${message} (${serverSettings.maxJsonValues.env})`);
  }
}

/** Parses what a client sent, within the ceilings on its shape. */
export function parseClientJson(text: string, limits: ShapeLimits): JsonValue {
  if (text.length > limits.maxJsonDepth) checkShape(text, limits);
  try {
    return parseJson(text.startsWith('\uFEFF') ? text.slice(1) : text);
  } catch (error) {
    throw new RowcastError('invalid-json', `the request is not valid JSON: ${messageOf(error)}`);
  }
}
