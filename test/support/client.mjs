export const ADMIN_SECRET = 'test-admin-secret';

function parseOrUndefined(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Small HTTP clients for the Rowcast at `url`. All but `request` send the admin secret. */
export function clientOf(url, adminSecret = ADMIN_SECRET) {
  /** A POST if there is a body, which is sent as it is if it is a string or bytes. */
  async function request(path, { body, headers = {}, method = body === undefined ? 'GET' : 'POST' } = {}) {
    const payload = typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body);
    const response = await fetch(url + path, { method, headers, body: payload });
    const text = await response.text();
    return { status: response.status, headers: response.headers, text, json: parseOrUndefined(text) };
  }

  /** `session` names go without their prefix: `{ 'user-id': 1 }`. */
  function headersFor({ role, session = {}, headers } = {}) {
    const variables = Object.entries({ ...(role && { role }), ...session });
    const named = variables.map(([name, value]) => [`x-hasura-${name}`, String(value)]);
    return { 'x-hasura-admin-secret': adminSecret, ...Object.fromEntries(named), ...headers };
  }

  const post = (path, body, caller) => request(path, { body, headers: headersFor(caller) });

  async function succeed(path, body) {
    const { status, text, json } = await post(path, body);
    if (status !== 200) throw Object.assign(new Error(`${body.type} answered ${status}: ${text}`), { status, ...json });
    return json;
  }

  return {
    url,
    wsUrl: `${url.replace('http', 'ws')}/v1/graphql`,
    request,
    headersFor,
    post,
    /** The response's body, with its `data` or `errors`. */
    graphql: async (query, { variables, operationName, ...caller } = {}) =>
      (await post('/v1/graphql', { query, variables, operationName }, caller)).json,
    /** Throws unless the call succeeds. The error has the response's `code`, `error` and `path`. */
    metadata: (type, args = {}) => succeed('/v1/metadata', { type, args }),
    runSql: (sql, args) => succeed('/v2/query', { type: 'run_sql', args: { sql, ...args } }),
    track: (...tables) =>
      succeed('/v1/metadata', {
        type: 'bulk',
        args: tables.map((table) => ({ type: 'pg_track_table', args: { table } })),
      }),
  };
}
