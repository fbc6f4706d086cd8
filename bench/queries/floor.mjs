// The least that a Node server can do: one prepared statement per workload, chosen by the path.
import pg from 'pg';
import { databaseUrl, POOL, serve } from './contestant.mjs';
import { workloads } from './workloads.mjs';

const pool = new pg.Pool({ connectionString: databaseUrl, ...POOL });

serve((request, response) => {
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', async () => {
    const { sql: text, values } = workloads[request.url.slice(1)];
    const { variables } = JSON.parse(Buffer.concat(chunks));
    const { rows } = await pool.query({ name: request.url, text, values: values(variables, request.headers) });
    response.setHeader('content-type', 'application/json').end(`{"data":${rows[0].json}}`);
  });
});
