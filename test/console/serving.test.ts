import { get } from 'node:http';
import { describe, expect, test } from 'vitest';
import { consoleReply } from '../../src/server/routes/console.js';
import { ADMIN_SECRET, startRowcast } from '../support/index.js';
import { buildConsole, withConsole } from './browser.js';

const [rowcast] = await Promise.all([startRowcast({ env: withConsole }), buildConsole()]);

/** `fetch` would tidy the path before sending it. */
const statusOf = (path: string) =>
  new Promise((resolve, reject) => {
    get(rowcast.url, { path }, (response) => resolve(response.resume().statusCode)).on('error', reject);
  });

const linksIn = (html: string, address: string) => {
  const base = new URL(/<base href="(.*?)"/.exec(html)[1], address);
  return [...html.matchAll(/<(?:script|link) [^>]*(?:src|href)="(.*?)"/g)].map(([, link]) => new URL(link, base));
};

describe('the page', () => {
  test.for(['/console', '/console/', '/console/data/default/tables/public/a%2Fb'])('loads at %s', async (path) => {
    const links = linksIn((await rowcast.request(path)).text, rowcast.url + path);
    expect(links.length).toBeGreaterThan(2);
    for (const link of links) {
      const { status, headers } = await fetch(link, { method: 'HEAD' });
      expect([link.origin, status]).toEqual([rowcast.url, 200]);
      expect(headers.get('content-type')).toMatch(/javascript|css|svg/);
    }
  });

  test('finds its assets behind a proxy that adds a prefix', async () => {
    const links = linksIn((await rowcast.request('/console/data/x')).text, 'https://example.com/db/console/data/x');
    expect(links.map(({ pathname }) => pathname.replace(/[^/]+$/, ''))).toEqual(links.map(() => '/db/console/assets/'));
  });

  test('holds no secret, even for a caller who sent it', async () => {
    const { text, headers } = await rowcast.request('/console', { headers: rowcast.headersFor() });
    expect(text + JSON.stringify([...headers])).not.toContain(ADMIN_SECRET);
  });

  test('allows only its own scripts, and styles with a nonce that is never repeated', async () => {
    const policy = async () => (await rowcast.request('/console')).headers.get('content-security-policy');
    const first = await policy();
    expect(first.split('; ')).toEqual(
      expect.arrayContaining([
        "default-src 'none'",
        "script-src 'self'",
        "connect-src 'self'",
        "frame-ancestors 'none'",
      ]),
    );
    expect(first).not.toMatch(/unsafe|\*|http/);
    expect(await policy()).not.toBe(first);
  });

  test('keeps the name of a project as text', async () => {
    const { body } = await consoleReply('/console', { project: `"><b>$&` });
    expect(body).toContain('&#34;&#62;&#60;b&#62;$&#38;');
    expect(body).not.toContain('<b>');
  });

  test('is where the root leads', async () => {
    expect((await fetch(rowcast.url)).url).toBe(`${rowcast.url}/console`);
  });

  test('is not served unless it is turned on', async () => {
    const plain = await startRowcast({ database: rowcast.database });
    for (const path of ['/', '/console']) expect((await plain.request(path)).status).toBe(404);
  });
});

test.for([
  'missing.js',
  '../index.html',
  '../../cli/main.js',
  '..%2f..%2fcli%2fmain.js',
  '%2e%2e/%2e%2e/cli/main.js',
  '..%252f..%252fcli%252fmain.js',
  '..\\..\\cli\\main.js',
  '..%5c..%5ccli%5cmain.js',
  '../../../README.md',
  'licenses.md%00.js',
  '%',
  `${'a'.repeat(300)}.js`,
])('an asset path that is not a file of its folder is not found: %s', async (path) => {
  expect(await statusOf(`/console/assets/${path}`)).toBe(404);
});
