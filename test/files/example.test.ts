import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { freePort } from '../../src/postgres/embedded.js';
import { startSmtp } from '../accounts/support/smtp.js';
import { startDaemon } from '../support/daemons.mjs';
import { ADMIN_SECRET, cleanUp, createFolder, eventually, startRowcast } from '../support/index.js';

const folder = fileURLToPath(new URL('../../examples/uploads', import.meta.url));

async function runScript(name, ready, env) {
  const script = await startDaemon(process.execPath, [`${folder}/${name}`], ready, { env });
  cleanUp(() => script.stop());
  return script;
}

test('a user signs up, uploads, and gets the push and the webhook, while a second user sees none of it', async () => {
  const [smtp, port] = [await startSmtp(), String(await freePort())];
  const secrets = { SERVICE_SECRET: 'shared-secret', HASURA_GRAPHQL_ADMIN_SECRET: ADMIN_SECRET };
  const app = await startRowcast({
    env: {
      ...smtp.env,
      ...secrets,
      ROWCAST_PROJECT_DIR: folder,
      ROWCAST_DATA_DIR: createFolder(),
      ROWCAST_ACCOUNTS_PROVIDERS: 'email',
      ROWCAST_FILES: 'true',
      ROWCAST_FILES_RULE: 'owner-only',
      UPLOADS_SERVICE_URL: `http://127.0.0.1:${port}`,
    },
  });
  const service = await runScript('service.mjs', /listening/, { ...secrets, PORT: port, ROWCAST_URL: app.url });

  async function join(email) {
    const body = { provider: 'email', data: { email, password: 'a long password' } };
    const send = (path) => app.request(path, { body, headers: { 'content-type': 'application/json' } });
    expect((await send('/v1/signup')).status).toBe(200);
    expect((await send('/v1/login')).json.auth_token).toBeUndefined();
    expect((await fetch((await smtp.mailTo(email)).link, { method: 'POST' })).status).toBe(200);
    const { auth_token: token, hasura_id: id } = (await send('/v1/login')).json;
    const watcher = await runScript('watch.mjs', /live push/, { ROWCAST_URL: app.url, TOKEN: token });
    return {
      id,
      pushes: () => [...watcher.output().matchAll(/\[live push\] (.*)\n/g)].map(([, json]) => JSON.parse(json)),
      file: (name, options?) =>
        app.request(`/v1/file/${name}`, { ...options, headers: { authorization: `Bearer ${token}` } }),
    };
  }
  const [ann, bob] = await Promise.all([join('ann@example.com'), join('bob@example.com')]);

  expect((await ann.file('list.txt', { body: 'milk\neggs\n' })).status).toBe(200);
  const hers = { file_id: 'list.txt', file_size: 10, owner: { email: 'ann@example.com' } };
  await eventually(() => expect(ann.pushes()).toEqual([[], [hers]]));
  await eventually(() => expect(service.output()).toContain(`user ${ann.id} uploaded list.txt, which has 2 lines`));

  expect((await bob.file('list.txt')).status).toBe(404);
  expect((await bob.file('list.txt', { method: 'DELETE' })).status).toBe(404);
  expect((await ann.file('list.txt')).text).toBe('milk\neggs\n');
  // His own push comes after hers, so hers would have come by then.
  await bob.file('note.txt', { body: 'hi' });
  const his = { file_id: 'note.txt', file_size: 2, owner: { email: 'bob@example.com' } };
  await eventually(() => expect(bob.pushes()).toEqual([[], [his]]));
});
