type Fields = Readonly<Record<string, unknown>>;

interface Line extends Fields {
  readonly timestamp: string;
  readonly level: string;
  readonly type: string;
  readonly msg?: string;
  readonly detail?: Fields;
}

interface HttpDetail {
  readonly request_id: string;
  readonly http_info: { readonly method: string; readonly url: string; readonly status: number };
  readonly operation: {
    readonly query_execution_time: number;
    readonly query?: Fields;
    readonly user_vars?: Fields;
    readonly error?: Fields;
  };
}

const pairs = (fields: Fields): string[] =>
  Object.entries(fields).flatMap(([key, value]) => (value === undefined ? [] : `${key}=${JSON.stringify(value)}`));

function request({ request_id, http_info: { method, url, status }, operation }: HttpDetail): string[] {
  const { query_execution_time: seconds, query, user_vars, error } = operation;
  const [role, name] = [user_vars?.['x-hasura-role'], query?.operationName];
  const rest = { operation: name, role, code: error?.code, error: error?.error, request_id };
  return [`${method} ${url} ${status} ${(seconds * 1000).toFixed(1)} ms`, ...pairs(rest)];
}

// A message can quote what a client sent, which must neither forge a line nor steer the terminal.
const printable = (text: string): string =>
  text.replace(/\p{Cc}/gu, (mark) => `\\x${mark.charCodeAt(0).toString(16).padStart(2, '0')}`);

/** One JSON line of the log, for people. */
export function asText(json: string): string {
  const { timestamp, level, type, msg, detail = {}, ...rest } = JSON.parse(json) as Line;
  const isRequest = type === 'http-log' && 'http_info' in detail;
  const words = isRequest ? request(detail as unknown as HttpDetail) : [msg ?? type, ...pairs({ ...rest, ...detail })];
  return `${timestamp.slice(11, 19)} ${level.toUpperCase().padEnd(5)} ${printable(words.join(' '))}\n`;
}
