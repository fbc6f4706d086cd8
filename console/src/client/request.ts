import { isJsonObject, jsonFault, parseJson, stringifyJson, type JsonValue } from './json.js';
import { serverUrl } from './page.js';
import { adminHeaders } from './secret.js';

/** A refusal by the server, or a failure to reach it, which has the status 0. */
export class ApiError extends Error {
  constructor(
    message: string,
    readonly status: number,
    readonly code?: string,
    /** Where in the request the fault is, such as `$.args.name`. */
    readonly path?: string,
    readonly internal?: JsonValue,
  ) {
    super(message);
  }
}

export const isConflict = (error: unknown): boolean => error instanceof ApiError && error.status === 409;

export const isDenied = (error: unknown): boolean => error instanceof ApiError && error.code === 'access-denied';

const textOrNothing = (value: JsonValue | undefined) => (typeof value === 'string' ? value : undefined);

function refusal(status: number, text: string): ApiError {
  const body = jsonFault(text) ? undefined : parseJson(text);
  const { error, code, path, internal } = isJsonObject(body) ? body : {};
  const message = textOrNothing(error) ?? `The server answered with the status ${status}.`;
  return new ApiError(message, status, textOrNothing(code), textOrNothing(path), internal);
}

/** Posts JSON to a route of the server, as an admin unless other headers are given. Numbers keep every digit. */
export async function post<Reply = JsonValue>(route: string, body: unknown, headers = adminHeaders()): Promise<Reply> {
  const request = new Request(serverUrl(route), {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: stringifyJson(body),
  });
  const response = await fetch(request).catch(() => {
    throw new ApiError('The server cannot be reached. Check that it is running, and try again.', 0);
  });
  const text = await response.text();
  if (!response.ok) throw refusal(response.status, text);
  return parseJson(text) as Reply;
}

/** A call of the metadata API that leaves the document alone, such as `get_inconsistent_metadata`. */
export const call = <Reply = JsonValue>(type: string, args: object = {}): Promise<Reply> =>
  post<Reply>('v1/metadata', { type, args });
