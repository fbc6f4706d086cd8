// The least that a Node server can do: one prepared statement per workload, chosen by the path.
import { createServer } from 'node:http';
import pg from 'pg';
import { workloads } from './workloads.mjs';

const pool = new pg.Pool({ connectionString: process.argv[2], max: 50, options: '-c jit=off' });

const server = createServer((request, response) => {
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', async () => {
    const { sql: text, values } = workloads[request.url.slice(1)];
    const { variables } = JSON.parse(Buffer.concat(chunks));
    const { rows } = await pool.query({ name: request.url, text, values: values(variables, request.headers) });
    response.setHeader('content-type', 'application/json').end(`{"data":${rows[0].json}}`);
  });
});

server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`));
process.on('disconnect', () => process.exit());
