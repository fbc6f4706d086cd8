import { randomBytes } from 'node:crypto';
import { beforeEach, expect, test } from 'vitest';
import { connect } from '../live/support.js';
import { eventually, startRowcast, startWebhook, waitFor } from '../support/index.js';
import { createTrigger, linesOf, metricsEnv, NOTES, scrape, startReceiver } from './support.js';

const receiver = await startReceiver();
const hook = await startWebhook(({ path, text }) => ({
  status: text.includes('refuse me') && text.includes('"current_retry":0') ? 500 : 200,
  body: path.startsWith('/action') ? { ok: true } : {},
}));
const env = { ...metricsEnv, OTLP_KEY: 'key-of-the-receiver', OTLP_URL: receiver.url, OTLP_STATUS: 'enabled' };
const app = await startRowcast({ sql: NOTES, env });
await app.track('note');
await createTrigger(app, 'noted', `${hook.url}/noted?token=in-the-url`, {
  retry_conf: { num_retries: 1, interval_sec: 0 },
});
await app.metadata('set_custom_types', { objects: [{ name: 'Done', fields: [{ name: 'ok', type: 'Boolean' }] }] });
for (const [name, kind] of Object.entries({ now: 'synchronous', later: 'asynchronous' })) {
  const definition = { kind, handler: `${hook.url}/action/${name}`, output_type: 'Done' };
  await app.metadata('create_action', { name, definition });
}

const trace = (exporter = {}) => app.metadata('set_opentelemetry_config', receiver.config(exporter));
beforeEach(() => void (receiver.status = 200));
beforeEach(async () => void (await trace({ traces_propagators: ['tracecontext'] })));

function caller(flags = '01') {
  const [traceId, spanId] = [16, 8].map((bytes) => randomBytes(bytes).toString('hex'));
  return { traceId, spanId, headers: { traceparent: `00-${traceId}-${spanId}-${flags}` } };
}

const insert = (text: string) => `mutation Add { insert_note_one(object: { text: "${text}" }) { id } }`;
const spansOf = (traceId: string) => receiver.traces.filter((span) => span.traceId === traceId);
const spanIn = (traceId: string, name: string) => waitFor(() => spansOf(traceId).find((span) => span.name === name));
const requestWith = (text: string) => waitFor(() => hook.requests.find((one) => (one.path + one.text).includes(text)));

test('one trace runs from a mutation through its SQL and its event to the webhook', async () => {
  const { traceId, spanId, headers } = caller();
  await app.graphql(insert('a private value'), { headers });
  const names = ['/v1/graphql', 'postgres default', 'event noted', 'POST'];
  const [request, sql, event, call] = await Promise.all(names.map((name) => spanIn(traceId, name)));
  expect([request, sql, event, call].map(({ parentId }) => parentId)).toEqual([
    spanId,
    request.id,
    request.id,
    event.id,
  ]);
  expect(spansOf(traceId)).toHaveLength(4);
  expect(request.attributes).toMatchObject({ 'graphql.operation.name': 'Add', 'http.response.status_code': 200 });
  expect(sql.attributes['db.query.text']).toContain('INSERT INTO "public"."note"');

  const delivery = await requestWith('a private value');
  expect(delivery.json.event.trace_context).toEqual({ trace_id: traceId, span_id: request.id, sampling_state: '1' });
  expect(delivery.headers).toMatchObject({
    traceparent: `00-${traceId}-${call.id}-01`,
    'x-b3-traceid': traceId,
    'x-b3-spanid': call.id,
  });
  expect(JSON.stringify(spansOf(traceId))).not.toMatch(/a private value|in-the-url|test-admin-secret/);
  expect(linesOf(app, 'http-log').filter(({ detail }) => detail.trace_id === traceId)).toHaveLength(1);
});

test('each attempt is a span of the same trace, and a failed one says so', async () => {
  const { traceId, headers } = caller();
  await app.graphql(insert('refuse me'), { headers });
  await eventually(() => {
    const attempts = spansOf(traceId).filter(({ name }) => name === 'event noted');
    expect(attempts.map(({ attributes, hasFailed }) => `${attributes.attempt} ${hasFailed}`)).toEqual([
      '1 true',
      '2 false',
    ]);
  });
});

test('a write made with plain SQL starts a trace of its own, whatever context it claims', async () => {
  await app.sql(`BEGIN; SET LOCAL hasura.tracecontext = '{"trace_id":"nonsense","span_id":"7"}';
    INSERT INTO note (text) VALUES ('by hand'); COMMIT`);
  const { headers } = await requestWith('by hand');
  expect(await spanIn(headers['x-b3-traceid'], 'event noted')).toMatchObject({ parentId: undefined });
});

test('the handlers of both kinds of action continue the trace', async () => {
  const { traceId, headers } = caller();
  await app.graphql('mutation { now { ok } later }', { headers });
  for (const path of ['/action/now', '/action/later']) {
    expect((await requestWith(path)).headers.traceparent).toContain(traceId);
  }
  expect((await spanIn(traceId, 'action later')).parentId).toBe((await spanIn(traceId, '/v1/graphql')).id);
});

test('an operation on a socket is traced with its SQL', async () => {
  const { traceId, headers } = caller();
  (await connect(app, { role: 'admin', headers })).subscribe('query Over { note { id } }');
  const operation = await spanIn(traceId, 'graphql operation');
  expect(operation.attributes['graphql.operation.name']).toBe('Over');
  expect((await spanIn(traceId, 'postgres default')).parentId).toBe(operation.id);
});

test.for([
  (traceId, spanId) => ({ 'x-b3-traceid': traceId, 'x-b3-spanid': spanId }),
  (traceId, spanId) => ({ b3: `${traceId}-${spanId}` }),
])('B3 is understood, and is all that is sent unless tracecontext is asked for: %#', async (headersOf) => {
  await trace();
  const { traceId, spanId } = caller();
  await app.graphql(insert(traceId), { headers: headersOf(traceId, spanId) });
  expect((await spanIn(traceId, '/v1/graphql')).parentId).toBe(spanId);
  const { headers } = await requestWith(traceId);
  expect([headers['x-b3-traceid'], headers.traceparent]).toEqual([traceId, undefined]);
});

test("a caller's choice not to sample is kept all the way", async () => {
  const [unsampled, sampled] = [caller('00'), caller()];
  await app.graphql(insert('unsampled'), unsampled);
  expect((await requestWith('unsampled')).headers.traceparent).toMatch(new RegExp(`${unsampled.traceId}-\\w+-00`));
  await app.graphql(insert('after it'), sampled);
  await spanIn(sampled.traceId, 'event noted');
  expect(spansOf(unsampled.traceId)).toEqual([]);
});

test('a failure is marked by its code, and a malformed traceparent starts a new trace', async () => {
  await app.graphql('{ missing }', { headers: { traceparent: 'zz', 'x-request-id': 'malformed' } });
  const span = await waitFor(() => receiver.traces.find(({ attributes }) => attributes.request_id === 'malformed'));
  expect(span).toMatchObject({
    parentId: undefined,
    hasFailed: true,
    attributes: { 'error.type': 'validation-failed' },
  });
});

test('once it is disabled, nothing is exported and no header is added', async () => {
  await app.metadata('set_opentelemetry_status', 'disabled');
  const [off, on] = [caller(), caller()];
  await app.graphql(insert('untraced'), off);
  const { headers, json } = await requestWith('untraced');
  expect([headers['x-b3-traceid'], json.event.trace_context.trace_id]).toEqual([undefined, off.traceId]);
  await app.metadata('set_opentelemetry_status', 'enabled');
  await app.graphql('{ note { id } }', on);
  await spanIn(on.traceId, '/v1/graphql');
  expect(spansOf(off.traceId)).toEqual([]);
});

test('status, endpoint and headers can come from variables, and resource attributes are sent', async () => {
  const config = receiver.config({
    otlp_traces_endpoint: '{{OTLP_URL}}/v1/traces',
    headers: [{ name: 'x-key', value_from_env: 'OTLP_KEY' }],
    resource_attributes: [{ name: 'stage', value: 'test' }],
  });
  await app.metadata('set_opentelemetry_config', { ...config, status: '{{OTLP_STATUS}}' });
  const { traceId, headers } = caller();
  await app.graphql('{ note { id } }', { headers });
  expect((await spanIn(traceId, '/v1/graphql')).resource).toMatchObject({ stage: 'test', 'service.name': 'hasura' });
  expect(receiver.headers.map((sent) => sent['x-key'])).toContain(env.OTLP_KEY);
});

test.for([
  [{ status: 'enabled' }, 'needs exporter_otlp.otlp_traces_endpoint'],
  [{ status: 'on' }, 'expected "enabled"'],
  [receiver.config({ otlp_traces_endpoint: '{{UNSET}}' }), 'UNSET'],
  [receiver.config({ protocol: 'grpc' }), 'http/protobuf'],
])('a configuration that cannot work is refused with its cause: %#', async ([args, cause]) => {
  const { status, text } = await app.post('/v1/metadata', { type: 'set_opentelemetry_config', args });
  expect(status).toBe(400);
  expect(text.replaceAll('\\', '')).toContain(cause);
});

test('a receiver that refuses spans fails no request, and is counted and logged once', async () => {
  receiver.status = 400;
  for (let count = 0; count < 3; count++) expect((await app.graphql('{ note { id } }')).errors).toBeUndefined();
  const dropped = async () => (await scrape(app)).sum('hasura_otel_dropped_spans', { reason: 'send_failed' });
  await waitFor(async () => (await dropped()) >= 6);
  expect(app.logs().match(/cannot export traces/g)).toHaveLength(1);
  expect((await scrape(app)).sum('hasura_otel_sent_spans')).toBeGreaterThan(0);
});

test('metrics and logs are exported too, and what is still waiting is sent at shutdown', async () => {
  const config = receiver.config({}, ['traces', 'metrics', 'logs']);
  await app.metadata('set_opentelemetry_config', { ...config, batch_span_processor: undefined });
  const { traceId, headers } = caller();
  await app.graphql('{ note { id } }', { headers });
  await app.stop();
  expect(spansOf(traceId)).toHaveLength(2);
  expect(receiver.logs.filter((record) => record.traceId === traceId)).toMatchObject([
    { level: 'info', line: expect.stringContaining('"type":"http-log"') },
  ]);
  const timing = receiver.metrics.find(({ name }) => name === 'hasura_graphql_execution_time_seconds');
  expect(timing.isHistogram).toBe(true);
});
