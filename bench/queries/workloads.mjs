// Each workload is a GraphQL request, with the hand-written statement and the PostGraphile request that give the same data.

const range = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1));
const plays = (count) => range(count, (n) => ({ TrackId: n, Device: `device ${n}`, Seconds: n % 300 }));

export const extraTables =
  'CREATE TABLE public."Play" ("PlayId" serial PRIMARY KEY, "TrackId" int, "Device" text, "Seconds" int)';

/** PostGraphile takes its row rules from Postgres, and needs a function to insert many rows. */
export const forPostGraphile = `
  CREATE ROLE customer;
  GRANT SELECT ON ALL TABLES IN SCHEMA public TO customer;
  ALTER TABLE "InvoiceLine" ENABLE ROW LEVEL SECURITY;
  CREATE POLICY own ON "InvoiceLine" USING (
    "InvoiceId" IN (SELECT "InvoiceId" FROM "Invoice" WHERE "CustomerId" = current_setting('request.user_id')::int));
  CREATE INDEX ON "Genre" ("Name");
  CREATE FUNCTION add_plays(plays "Play"[]) RETURNS int LANGUAGE sql AS $$
    WITH added AS (
      INSERT INTO "Play" ("TrackId", "Device", "Seconds") SELECT "TrackId", "Device", "Seconds" FROM unnest(plays) RETURNING 1)
    SELECT count(*)::int FROM added $$`;

const insert = (name, count) => ({
  name,
  postgraphile: {
    query:
      'mutation ($rows: [PlayInput]!) { insert_Play: addPlays(input: { plays: $rows }) { affected_rows: integer } }',
    variables: [
      {
        rows: plays(count).map(({ TrackId, Device, Seconds }) => ({
          trackId: TrackId,
          device: Device,
          seconds: Seconds,
        })),
      },
    ],
  },
  query: 'mutation ($rows: [Play_insert_input!]!) { insert_Play(objects: $rows) { affected_rows } }',
  variables: [{ rows: plays(count) }],
  sql: `WITH added AS (
          INSERT INTO "Play" ("TrackId", "Device", "Seconds") SELECT * FROM unnest($1::int[], $2::text[], $3::int[]) RETURNING 1)
        SELECT json_build_object('insert_Play', json_build_object('affected_rows', count(*)))::text AS json FROM added`,
  values: ({ rows }) => ['TrackId', 'Device', 'Seconds'].map((column) => rows.map((row) => row[column])),
});

const byKey = {
  name: 'Row by key',
  postgraphile: {
    query: `query ($id: Int!) { Track_by_pk: trackByTrackId(trackId: $id) {
      TrackId: trackId Name: name Composer: composer UnitPrice: unitPrice } }`,
  },
  query: 'query ($id: Int!) { Track_by_pk(TrackId: $id) { TrackId Name Composer UnitPrice } }',
  variables: range(1000, (id) => ({ id })),
  sql: `SELECT '{"Track_by_pk":' || row_to_json(t) || '}' AS json
          FROM (SELECT "TrackId", "Name", "Composer", "UnitPrice" FROM "Track" WHERE "TrackId" = $1) t`,
  values: ({ id }) => [id],
};

export const workloads = [
  byKey,
  {
    name: 'Ten artists with albums and tracks',
    query: `query ($from: Int!) { Artist(where: { ArtistId: { _gte: $from } }, order_by: { ArtistId: asc }, limit: 10) {
      Name Albums { Title Tracks { Name Milliseconds } } } }`,
    postgraphile: {
      query: `query ($from: Int!) {
      Artist: allArtistsList(filter: { artistId: { greaterThanOrEqualTo: $from } }, orderBy: ARTIST_ID_ASC, first: 10) {
        Name: name Albums: albumsByArtistIdList { Title: title Tracks: tracksByAlbumIdList { Name: name Milliseconds: milliseconds } } } }`,
    },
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
    postgraphile: {
      query: `query ($genre: String!) {
      InvoiceLine: allInvoiceLinesList(filter: { trackByTrackId: { genreByGenreId: { name: { equalTo: $genre } } } }, orderBy: INVOICE_LINE_ID_ASC) {
        InvoiceLineId: invoiceLineId UnitPrice: unitPrice Track: trackByTrackId { Name: name } } }`,
    },
    variables: ['Rock', 'Jazz', 'Metal', 'Pop'].map((genre) => ({ genre })),
    sql: `SELECT '{"InvoiceLine":' || coalesce(json_agg(line), '[]') || '}' AS json FROM (
            SELECT l."InvoiceLineId", l."UnitPrice", json_build_object('Name', t."Name") AS "Track"
            FROM "InvoiceLine" l JOIN "Invoice" i USING ("InvoiceId") JOIN "Track" t USING ("TrackId") JOIN "Genre" g USING ("GenreId")
            WHERE i."CustomerId" = $1 AND g."Name" = $2 ORDER BY l."InvoiceLineId") line`,
    values: ({ genre }, headers) => [headers['x-hasura-user-id'], genre],
  },
  insert('Insert of 1 row', 1),
  insert('Insert of 1,000 rows', 1000),
  { ...byKey, name: 'Row by key, always the same', variables: [{ id: 1 }] },
];
