import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { startFiles } from './support.js';

const app = await startFiles();
const DIGITS = '0123456789';
const ETAG = `"${createHash('sha256').update(DIGITS).digest('hex')}"`;
const [PAST, FUTURE] = ['Sat, 01 Jan 2000 00:00:00 GMT', 'Fri, 01 Jan 2100 00:00:00 GMT'];
const typed = (type) => ({ headers: { 'content-type': type } });
const created = await app.create('digits', DIGITS, { ...typed('text/plain'), as: { session: { 'user-id': 42 } } });

test('an upload is described as the platform did', () => {
  expect(created.json).toEqual({
    file_id: 'digits',
    content_type: 'text/plain',
    file_status: 'uploaded',
    file_size: 10,
    user_id: '42',
    user_role: 'admin',
    created_at: expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+[+-]\d\d:\d\d$/),
  });
  expect(created.headers.get('etag')).toBe(ETAG);
});

test.each(['/v1/file', '/v1/file/'])('a POST to %s makes up an id', async (path) => {
  const { json } = await app.post(path, Buffer.from('unnamed'));
  expect(json).toMatchObject({ content_type: 'application/octet-stream', user_id: null });
  expect((await app.get(json.file_id)).text).toBe('unnamed');
});

test('HEAD gives the headers of GET', async () => {
  const [head, get] = [await app.head('digits'), await app.get('digits')];
  const names = ['etag', 'content-length', 'content-type', 'last-modified', 'accept-ranges', 'cache-control'];
  expect(names.map((name) => head.headers.get(name))).toEqual(names.map((name) => get.headers.get(name)));
  expect(Object.fromEntries(head.headers)).toMatchObject({
    etag: ETAG,
    'content-length': '10',
    'cache-control': 'private, no-cache',
  });
  expect((await app.head('missing')).status).toBe(404);
});

describe('ranges', () => {
  test.each([
    ['bytes=2-4', '234', '2-4'],
    ['bytes=7-', '789', '7-9'],
    ['bytes=-2', '89', '8-9'],
    ['bytes=-50', DIGITS, '0-9'],
    ['bytes=8-99999999999999999999999', '89', '8-9'],
  ])('%s gives %s', async (range, text, span) => {
    const reply = await app.get('digits', { headers: { range, 'if-range': ETAG } });
    expect([reply.status, reply.text, reply.headers.get('content-range')]).toEqual([206, text, `bytes ${span}/10`]);
  });

  test.each(['bytes=10-', 'bytes=-0'])('%s cannot be satisfied', async (range) => {
    const reply = await app.get('digits', { headers: { range } });
    expect([reply.status, reply.headers.get('content-range')]).toEqual([416, 'bytes */10']);
  });

  test.each([
    { range: 'bytes=4-2' },
    { range: 'bytes=0-1,4-5' },
    { range: 'lines=1-2' },
    { range: 'bytes=-' },
    { range: 'bytes=0-1', 'if-range': '"older"' },
    { range: 'bytes=0-1', 'if-range': `W/${ETAG}` },
    { range: 'bytes=0-1', 'if-range': FUTURE },
  ])('%o gives the whole file', async (headers) => {
    expect(await app.get('digits', { headers })).toMatchObject({ status: 200, text: DIGITS });
  });
});

describe('conditions', () => {
  test.each([
    [{ 'if-none-match': `"other", W/${ETAG}` }, 304],
    [{ 'if-none-match': '*' }, 304],
    [{ 'if-none-match': '"other"', 'if-modified-since': FUTURE }, 200],
    [{ 'if-modified-since': FUTURE }, 304],
    [{ 'if-modified-since': PAST }, 200],
    [{ 'if-modified-since': '3000' }, 200],
    [{ 'if-match': ETAG, 'if-unmodified-since': PAST }, 200],
    [{ 'if-match': `W/${ETAG}` }, 412],
    [{ 'if-unmodified-since': PAST }, 412],
  ])('a GET with %o answers %i', async (headers, status) => {
    expect((await app.get('digits', { headers })).status).toBe(status);
  });

  test('a write whose condition fails changes nothing', async () => {
    const replies = [
      await app.put('digits', 'new', { headers: { 'if-none-match': '*' } }),
      await app.put('digits', 'new', { headers: { 'if-match': '"other"' } }),
      await app.put('absent', 'new', { headers: { 'if-match': '*' } }),
      await app.delete('digits', { headers: { 'if-match': '"other"' } }),
    ];
    expect(replies.map(({ status }) => status)).toEqual([412, 412, 412, 412]);
    expect([(await app.get('digits')).text, (await app.get('absent')).status]).toEqual([DIGITS, 404]);
  });

  test('of two edits of one version, the one that ends second is refused', async () => {
    await app.put('edited', DIGITS);
    const slow = app.begin('PUT', 'edited', { headers: { 'if-match': ETAG } });
    slow.request.write('slow');
    await app.receiving();
    expect((await app.put('edited', 'quick', { headers: { 'if-match': ETAG } })).status).toBe(200);
    expect((await slow.end()).status).toBe(412);
    expect((await app.get('edited')).text).toBe('quick');
    await app.tidy();
  });
});

describe('ids', () => {
  test.each(['my photo (1).png', 'résumé 履歴書', `it's "100%"; a+b?#`, 'link', '...', 'x'.repeat(255)])(
    '%s is one',
    async (id) => {
      expect((await app.create(encodeURIComponent(id), id)).json.file_id).toBe(id);
      const { text, headers } = await app.get(encodeURIComponent(id));
      const name = /^inline; filename\*=UTF-8''([\w.%!~-]+)$/.exec(headers.get('content-disposition'))[1];
      expect([text, decodeURIComponent(name)]).toEqual([id, id]);
      expect(app.store.objects().every((path) => /\/[\da-f]{2}\/[\da-f-]{36}$/.test(path))).toBe(true);
    },
  );

  test.each(['..', '%2e%2e', '.', '../up', '..%2Fup', 'a%5Cb', 'a/b', 'a%00', 'a%0d%0ab', 'a#%zz', 'x'.repeat(256)])(
    '%s is refused',
    async (id) => {
      for (const method of ['POST', 'PUT', 'GET', 'DELETE']) {
        expect(await app.begin(method, id).end()).toMatchObject({ status: 400, json: { code: 'invalid-params' } });
      }
    },
  );

  test('a path that cannot be decoded names nothing', async () => {
    expect((await app.begin('PUT', '%E0%A4%A').end()).status).toBe(404);
  });
});

describe('types', () => {
  test.each([
    ['text/html', 'attachment'],
    ['image/svg+xml', 'attachment'],
    ['IMAGE/SVG+XML; charset=utf-8', 'attachment'],
    ['application/xhtml+xml', 'attachment'],
    ['video/x+xml', 'attachment'],
    ['application/x-unheard-of', 'attachment'],
    ['image/png', 'inline'],
    ['text/plain; charset=utf-8', 'inline'],
  ])('%s is served in a sandbox, as %s', async (type, disposition) => {
    await app.put('page', '<script>document.title = "ran"</script>', typed(type));
    expect(Object.fromEntries((await app.get('page')).headers)).toMatchObject({
      'content-type': type,
      'content-disposition': expect.stringMatching(`^${disposition};`),
      'content-security-policy': expect.stringMatching(/^default-src 'none';.* sandbox$/),
      'x-content-type-options': 'nosniff',
    });
  });

  test('no second type or header comes in through an upload or the row', async () => {
    await app.put('two', 'x', typed('text/plain;a=b,text/html'));
    expect((await app.get('two')).headers.get('content-type')).toBe('text/plain;a="b,text/html"');
    await app.sql(`UPDATE filestore.files SET content_type = E'text/plain\\r\\nx-more: 1' WHERE file_id = 'two'`);
    expect((await app.get('two')).headers.get('content-type')).toBe('application/octet-stream');
  });

  test.each([
    [{ 'content-type': 'image/png, text/html' }, 415],
    [{ 'content-type': 'multipart/form-data; boundary=x' }, 415],
    [{ 'content-encoding': 'gzip' }, 415],
    [{ 'content-range': 'bytes 0-0/10' }, 400],
  ])('an upload with %o is refused', async (headers, status) => {
    expect((await app.put('odd', 'x', { headers })).status).toBe(status);
    expect((await app.get('odd')).status).toBe(404);
  });
});

test('a page of another origin may upload, and read the headers that ranges need', async () => {
  const origin = { origin: 'https://app.example' };
  const asking = { ...origin, 'access-control-request-method': 'PUT', 'access-control-request-headers': 'if-match' };
  const { headers: granted } = await app.request('/v1/file/digits', { method: 'OPTIONS', headers: asking });
  expect(granted.get('access-control-allow-methods')).toContain('PUT');
  const { headers } = await app.get('digits', { headers: origin });
  expect(headers.get('access-control-expose-headers')).toMatch(/x-request-id.*etag.*content-range/);
});
