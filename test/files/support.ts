import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect } from 'vitest';
import { cleanUp, createFolder, eventually, startRowcast, waitFor } from '../support/index.js';
import { startS3 } from './s3-server.mjs';

export const MB = 2 ** 20;
export const FILES_TABLE = { schema: 'filestore', name: 'files' };
export const user = (id) => ({ role: 'user', session: { 'user-id': id } });

export async function createStore(kind = 'disk') {
  const folder = createFolder();
  const s3 = kind === 'S3' ? await startS3(folder) : undefined;
  if (s3) cleanUp(s3.close);
  return {
    s3,
    env: { ROWCAST_FILES: 'true', ROWCAST_FILES_SWEEP_SECONDS: '1', ...(s3?.env ?? { ROWCAST_FILES_DIR: folder }) },
    /** The path of every object, and of every part of one. */
    objects: () =>
      readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile() && !/(\.md5|metadata(\.json)?)$/.test(entry.name))
        .map((entry) => join(entry.parentPath, entry.name)),
  };
}

/** Calls are the admin's unless they say `as` whom. */
export function withFiles(app, store) {
  const call =
    (method) =>
    (id, { as = {}, headers = {}, body = undefined } = {}) =>
      app.request(`/v1/file/${id}`, { method, body, headers: { ...app.headersFor(as), ...headers } });
  const send = (method) => (id, body, options?) => call(method)(id, { ...options, body });

  /** A request whose body the test writes. Its path is sent as it is. */
  function begin(method, id, { as = {}, headers = {} } = {}) {
    const options = { method, path: `/v1/file/${id}`, agent: false, headers: { ...app.headersFor(as), ...headers } };
    const request = httpRequest(app.url, options).on('error', () => undefined);
    request.setHeader('connection', 'keep-alive');
    cleanUp(() => request.destroy());
    const response = once(request, 'response').then(([incoming]) => incoming);
    response.catch(() => undefined);
    const reply = () => response.then(async (got) => ({ status: got.statusCode, json: await json(got) }));
    return { request, response, reply, end: (rest?) => (request.end(rest), reply()) };
  }

  return {
    ...app,
    store,
    begin,
    get: call('GET'),
    head: call('HEAD'),
    delete: call('DELETE'),
    create: send('POST'),
    put: send('PUT'),
    link: (id, body?, options?) => send('POST')(`${id}/link`, body, options),
    bytes: async (id, headers = {}) =>
      Buffer.from(
        await (await fetch(`${app.url}/v1/file/${id}`, { headers: app.headersFor({ headers }) })).arrayBuffer(),
      ),
    receiving: (count = 1) =>
      waitFor(async () => {
        const rows = await app.sql(`SELECT FROM hdb_catalog.rowcast_file_contents WHERE state = 'uploading'`);
        return rows.length === count;
      }),
    /** Waits until the store holds the bytes of the rows, and nothing else. */
    tidy: () =>
      eventually(async () => {
        const contents = await app.sql(`SELECT f.file_id FROM hdb_catalog.rowcast_file_contents c
          LEFT JOIN filestore.files f USING (file_id)`);
        expect(contents).not.toContainEqual({ file_id: null });
        expect(store.objects()).toHaveLength(contents.length);
      }),
  };
}

export async function startFiles(env = {}, kind = 'disk') {
  const store = await createStore(kind);
  return withFiles(await startRowcast({ env: { ...store.env, ...env } }), store);
}
