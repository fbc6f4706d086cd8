import { describe, expect, test } from 'vitest';
import { dataOf, fileOf, importInto } from '../import/support.js';
import { connect } from '../live/support.js';
import { startRowcast } from '../support/index.js';
import { readShared, sharedPath } from './material.js';

/** The block in braces that starts at the first `{` after `landmark` in a reference page. */
function blockAfter(page: string, ...landmarks: string[]): string {
  const text = readShared(`reference/import-${page}.txt`);
  const start = text.indexOf(
    '{',
    landmarks.reduce((from, landmark) => text.indexOf(landmark, from), 0),
  );
  for (let [end, depth] = [start, 0]; end < text.length; end++) {
    depth += { '{': 1, '}': -1 }[text[end]] ?? 0;
    if (depth === 0) return text.slice(start, end + 1);
  }
  throw new Error(`no block after ${landmarks}`);
}

async function serverWith(format, path: string, ...flags: string[]) {
  const app = await startRowcast();
  return { app, output: await importInto(app, format, path, ...flags) };
}

const names = (field: string, ...values: unknown[]) => values.map((value) => ({ [field]: value }));

test.each([
  ['json', 'user-posts.json', []],
  ['firebase', 'firebase-articles.json', []],
  ['firebase', 'firebase-articles.json', ['--normalize']],
  ['firebase', 'firebase-chinook.json.gz', []],
  ['firebase', 'firebase-chinook.json.gz', ['--normalize']],
])('%s %s %j can be queried and subscribed to', async (format, file, flags) => {
  const { app, output } = await serverWith(format, sharedPath(`data/import/${file}`), ...flags);
  const socket = await connect(app);
  const counts = [...output.matchAll(/^(\w+): ([\d,]+) rows?$/gm)];
  expect(counts.length).toBeGreaterThan(1);
  for (const [, table, count] of counts) {
    const expected = { aggregate: { count: Number(count.replace(',', '')) } };
    await socket.subscribe(`subscription { ${table}_aggregate { aggregate { count } } }`).until(expected);
  }
  expect(Object.values(await dataOf(app, output.trim().split('\n').at(-1)))[0]).not.toEqual([]);
});

test.each([[[]], [['--normalize']]])('all of Chinook comes back as it was exported, with %j', async (flags) => {
  const path = 'data/import/firebase-chinook.json.gz';
  const { app } = await serverWith('firebase', sharedPath(path), ...flags);
  const { albums, tracks } = await dataOf(
    app,
    `{ albums: f2g_test_Album { _id Title artist { ArtistId Name } tracks { _id Composer Name } }
       tracks: f2g_test_Track { _id Composer Name album { AlbumId Title } genre { GenreId Name } } }`,
  );
  const byKey = (rows) => Object.fromEntries(rows.map(({ _id, ...row }) => [_id, row]));
  expect({
    f2g_test_Album: byKey(albums.map((album) => ({ ...album, tracks: byKey(album.tracks) }))),
    f2g_test_Track: byKey(tracks),
  }).toEqual(JSON.parse(readShared(path)));
});

describe("json2graphql's examples", () => {
  test('users, posts and comments', async () => {
    const { app } = await serverWith('json', fileOf('db.json', blockAfter('json', 'say, db.json as')));
    expect((await dataOf(app, blockAfter('json', 'complicated queries like'))).user).toMatchObject([
      { id: 123, postsByUserId: [{ id: 1, title: 'Lorem Ipsum', commentsByPostId: names('id', 987, 999) }] },
      { id: 456, postsByUserId: [{ id: 2, commentsByPostId: names('id', 995) }] },
    ]);
  });

  test('the chat', async () => {
    const { app } = await serverWith(
      'json',
      fileOf('db.cjs', `module.exports = ${blockAfter('json', 'group chat backend:')}`),
    );
    expect((await dataOf(app, blockAfter('json', 'query fetch_groups'))).group).toEqual([
      { id: 1, is_active: true, name: 'Engineering' },
    ]);
    const { message } = await dataOf(app, blockAfter('json', 'query fetch_messeges'));
    expect(message.map(({ body, sent_by }) => `${body} ${sent_by.username}`)).toEqual([
      'Message 1 johndoe',
      'Message 2 alisson',
    ]);
  });

  test("MongoDB's countries, without the tweaks", async () => {
    const countries = [
      ['Peru', 'Lima'],
      ['Antarctica', null],
      ['Chad', "N'Djamena"],
    ];
    const lines = countries.map(([name, capital], index) =>
      JSON.stringify({ _id: { $oid: `a${index}` }, name, capital, area: 1.5, currency: ['X'], callingCode: ['1'] }),
    );
    const { app } = await serverWith('json', fileOf('country.json', lines.join('\n')));
    expect((await dataOf(app, blockAfter('json', 'making GraphQL queries like so'))).country).toMatchObject([
      { id: 'a2', name: 'Chad', area: 1.5, currency: ['X'] },
      { id: 'a0', name: 'Peru' },
    ]);
  });
});

describe("firebase2graphql's examples", () => {
  test('authors, articles and comments, normalized', async () => {
    const { app } = await serverWith(
      'firebase',
      fileOf('db.json', blockAfter('firebase', 'The exported JSON will be')),
      '-n',
    );
    const Comments = [
      { Body: 'Comment1', Authors: { Name: 'AName2' }, Date: '22-09-2018' },
      { Body: 'Comment2', Authors: { Name: 'AName1' }, Date: '21-09-2018' },
    ];
    expect((await dataOf(app, blockAfter('firebase', 'awesome GraphQL Queries like'))).Authors).toEqual([
      { Name: 'AName1', Age: 11, Sex: 'F', Articles: [{ Title: 'Title1', Body: 'Body1', Comments }] },
      { Name: 'AName2', Age: 22, Sex: 'M', Articles: [] },
    ]);
  });

  test('the example app has the documented keys, and can be normalized by hand as described', async () => {
    const { app } = await serverWith(
      'firebase',
      fileOf('db.json', blockAfter('firebase', 'official Firebase example app')),
    );
    expect(
      (await dataOf(app, '{ user_posts(order_by: {title: asc}, limit: 1) { _id _id_2 starCount } }')).user_posts,
    ).toEqual([{ _id: '4UPmbcaqZKT2NdAAqBahXj4tHYN2', _id_2: '-LMbLFOAW2q6GO1bD-5g', starCount: 0 }]);
    await app.runSql(`ALTER TABLE posts ADD FOREIGN KEY (uid) REFERENCES users (_id); DROP TABLE user_posts;
      UPDATE posts SET "starCount" = 100 WHERE title = 'My first post'`);
    const using = { foreign_key_constraint_on: { table: 'posts', column: 'uid' } };
    await app.metadata('pg_create_array_relationship', { table: 'users', name: 'posts', using });
    expect((await dataOf(app, blockAfter('firebase', 'fancy GraphQL queries like'))).users).toMatchObject([
      { username: 'Eena', posts: names('title', 'My first post') },
    ]);
  });
});
