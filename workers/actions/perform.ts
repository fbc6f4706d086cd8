import { Interrupted, type Call, type Handlers } from '../../src/actions/handler.js';
import { Shaper } from '../../src/actions/shape.js';
import { RowcastError } from '../../src/errors/rowcast-error.js';
import { asRowcastError, toApiError } from '../../src/errors/wire.js';
import { isJsonObject } from '../../src/json/value.js';
import type { Action } from '../../src/model/actions/action.js';
import { inSpan, type Tracer } from '../../src/monitoring/trace.js';
import type { Outcome, StartedAction } from './claims.js';

/** `internal` is stored too, and taken out for whoever may not see it. */
export const failedWith = (error: RowcastError): Outcome => ({
  errors: { ...toApiError(error, true), extensions: error.details.extensions },
});

function callOf({ input_payload, session_variables, request_query, request_headers }: StartedAction): Call {
  // Hasura stores every header of the request, spelled as the client did.
  const headers = Object.entries(isJsonObject(request_headers) ? request_headers : {}).flatMap(([name, value]) =>
    typeof value === 'string' ? [[name.toLowerCase(), value] as const] : [],
  );
  return {
    input: input_payload,
    session: session_variables,
    query: request_query ?? undefined,
    clientHeaders: Object.fromEntries(headers),
  };
}

/** Calls the handler once. Gives nothing if this process had to stop before it answered. */
export async function perform(
  action: Action,
  started: StartedAction,
  handlers: Handlers,
  tracer: Tracer | undefined,
  expirySeconds = Infinity,
): Promise<Outcome | undefined> {
  if (started.age_seconds > expirySeconds) {
    return failedWith(new RowcastError('action-expired', `the action was not started within ${expirySeconds} s`));
  }
  const call = callOf(started);
  const span = tracer?.serve(`action ${action.name}`, call.clientHeaders, { action_name: action.name }, 'consumer');
  try {
    const { result } = await inSpan(span, () =>
      handlers.call(action, call, (reply) => new Shaper(action.types).shape(reply, action.output)),
    );
    return { output: result };
  } catch (error) {
    return error instanceof Interrupted ? undefined : failedWith(asRowcastError(error));
  }
}
