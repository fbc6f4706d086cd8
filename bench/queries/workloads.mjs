// Each workload is a GraphQL request and the hand-written statement that gives the same data.

const range = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1));
const plays = (count) => range(count, (n) => ({ TrackId: n, Device: `device ${n}`, Seconds: n % 300 }));

export const extraTables =
  'CREATE TABLE public."Play" ("PlayId" serial PRIMARY KEY, "TrackId" int, "Device" text, "Seconds" int)';

const insert = (name, count) => ({
  name,
  query: 'mutation ($rows: [Play_insert_input!]!) { insert_Play(objects: $rows) { affected_rows } }',
  variables: [{ rows: plays(count) }],
  sql: `WITH added AS (
          INSERT INTO "Play" ("TrackId", "Device", "Seconds") SELECT * FROM unnest($1::int[], $2::text[], $3::int[]) RETURNING 1)
        SELECT json_build_object('insert_Play', json_build_object('affected_rows', count(*)))::text AS json FROM added`,
  values: ({ rows }) => ['TrackId', 'Device', 'Seconds'].map((column) => rows.map((row) => row[column])),
});

export const workloads = [
  {
    name: 'Row by key',
    query: 'query ($id: Int!) { Track_by_pk(TrackId: $id) { TrackId Name Composer UnitPrice } }',
    variables: range(1000, (id) => ({ id })),
    sql: `SELECT '{"Track_by_pk":' || row_to_json(t) || '}' AS json
          FROM (SELECT "TrackId", "Name", "Composer", "UnitPrice" FROM "Track" WHERE "TrackId" = $1) t`,
    values: ({ id }) => [id],
  },
  {
    name: 'Ten artists with albums and tracks',
    query: `query ($from: Int!) { Artist(where: { ArtistId: { _gte: $from } }, order_by: { ArtistId: asc }, limit: 10) {
      Name Albums { Title Tracks { Name Milliseconds } } } }`,
    variables: range(20, (from) => ({ from })),
    sql: `SELECT '{"Artist":' || coalesce(json_agg(artist), '[]') || '}' AS json FROM (
            SELECT "Name", (SELECT coalesce(json_agg(album), '[]') FROM (
              SELECT "Title", (SELECT coalesce(json_agg(track), '[]') FROM (
                SELECT "Name", "Milliseconds" FROM "Track" WHERE "AlbumId" = b."AlbumId") track) AS "Tracks"
              FROM "Album" b WHERE "ArtistId" = a."ArtistId") album) AS "Albums"
            FROM "Artist" a WHERE "ArtistId" >= $1 ORDER BY "ArtistId" LIMIT 10) artist`,
    values: ({ from }) => [from],
  },
  {
    name: "Filter through relationships, with a role's row rule",
    caller: { role: 'customer', session: { 'user-id': 5 } },
    query: `query ($genre: String!) { InvoiceLine(where: { Track: { Genre: { Name: { _eq: $genre } } } }, order_by: { InvoiceLineId: asc }) {
      InvoiceLineId UnitPrice Track { Name } } }`,
    variables: ['Rock', 'Jazz', 'Metal', 'Pop'].map((genre) => ({ genre })),
    sql: `SELECT '{"InvoiceLine":' || coalesce(json_agg(line), '[]') || '}' AS json FROM (
            SELECT l."InvoiceLineId", l."UnitPrice", json_build_object('Name', t."Name") AS "Track"
            FROM "InvoiceLine" l JOIN "Invoice" i USING ("InvoiceId") JOIN "Track" t USING ("TrackId") JOIN "Genre" g USING ("GenreId")
            WHERE i."CustomerId" = $1 AND g."Name" = $2 ORDER BY l."InvoiceLineId") line`,
    values: ({ genre }, headers) => [headers['x-hasura-user-id'], genre],
  },
  insert('Insert of 1 row', 1),
  insert('Insert of 1,000 rows', 1000),
];
