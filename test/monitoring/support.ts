import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { cleanUp, type TestRowcast } from '../support/index.js';

export const NOTES = 'CREATE TABLE note (id serial PRIMARY KEY, text text)';
export const METRICS_SECRET = 'the-secret-of-the-metrics';
export const metricsEnv = {
  HASURA_GRAPHQL_ENABLED_APIS: 'metadata,graphql,metrics',
  HASURA_GRAPHQL_METRICS_SECRET: METRICS_SECRET,
};

export const linesOf = (app: Pick<TestRowcast, 'logs'>, type?: string) =>
  app
    .logs()
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .filter((line) => type === undefined || line.type === type);

export async function scrape(app: Pick<TestRowcast, 'request'>) {
  const { text } = await app.request('/v1/metrics', { headers: { authorization: `Bearer ${METRICS_SECRET}` } });
  const samples = [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = '', value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map((match) => match.slice(1))),
    value: Number(value),
  }));
  const series = (name: string, labels: Record<string, string> = {}) =>
    samples.filter((one) => one.name === name && Object.entries(labels).every(([key, is]) => one.labels[key] === is));
  /** Of the series that have these labels. Undefined if there is none. */
  const sum = (name: string, labels?: Record<string, string>) =>
    series(name, labels).reduce((total, { value }) => (total ?? 0) + value, undefined);
  return { text, series, sum };
}

export const createTrigger = (app: TestRowcast, name: string, webhook: string, more = {}) =>
  app.metadata('pg_create_event_trigger', { name, table: 'note', webhook, insert: { columns: '*' }, ...more });

/** The fields of a protobuf message, by number. What has a length or a fixed size is left as bytes. */
function decode(bytes: Buffer = Buffer.alloc(0)) {
  const fields = {};
  let at = 0;
  function varint() {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[at++];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
  const take = (length: number) => bytes.subarray(at, (at += length));
  while (at < bytes.length) {
    const tag = varint();
    const read = { 0: varint, 1: () => take(8), 2: () => take(varint()), 5: () => take(4) }[tag & 7];
    (fields[tag >> 3] ??= []).push(read());
  }
  return fields;
}

function valueOf(bytes: Buffer) {
  const { 1: text, 3: integer } = decode(bytes);
  return text?.[0].toString() ?? integer?.[0];
}

const attributesOf = (list: Buffer[] = []) =>
  Object.fromEntries(list.map(decode).map(({ 1: [key], 2: [value] }) => [key.toString(), valueOf(value)]));

const hex = (field?: Buffer[]) => field?.[0].toString('hex') || undefined;

// The field numbers are those of opentelemetry-proto.
const readers = {
  traces: (span) => ({
    traceId: hex(span[1]),
    id: hex(span[2]),
    parentId: hex(span[4]),
    name: span[5][0].toString(),
    attributes: attributesOf(span[9]),
    links: (span[13] ?? []).map((link) => hex(decode(link)[1])),
    hasFailed: decode(span[15]?.[0])[3]?.[0] === 2,
  }),
  metrics: (metric) => ({ name: metric[1][0].toString(), isHistogram: 9 in metric }),
  logs: (record) => ({ level: record[3][0].toString(), line: valueOf(record[5][0]), traceId: hex(record[9]) }),
};

/** An OTLP receiver on loopback. */
export async function startReceiver() {
  const got = { traces: [], metrics: [], logs: [], headers: [] as IncomingHttpHeaders[], status: 200 };
  const server = createServer(async (request, response) => {
    const type = request.url.slice('/v1/'.length);
    const body = await buffer(request).catch(() => undefined);
    got.headers.push(request.headers);
    for (const group of got.status === 200 ? (decode(body)[1] ?? []).map(decode) : []) {
      const resource = attributesOf(decode(group[1][0])[1]);
      const items = group[2].flatMap((scope) => decode(scope)[2] ?? []);
      got[type].push(...items.map((item) => ({ ...readers[type](decode(item)), resource })));
    }
    response.writeHead(got.status).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  /** Metadata that sends each span at once. */
  const config = (exporter = {}, data_types = ['traces']) => ({
    status: 'enabled',
    data_types,
    exporter_otlp: {
      ...Object.fromEntries(data_types.map((type) => [`otlp_${type}_endpoint`, `${url}/v1/${type}`])),
      ...exporter,
    },
    batch_span_processor: { max_export_batch_size: 1 },
  });
  return Object.assign(got, { url, config });
}
