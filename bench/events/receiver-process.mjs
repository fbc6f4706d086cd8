// Counts requests and answers at once. A request to /blocked is never answered, and one to /timed is reported.
import { createServer } from 'node:http';

let count = 0;
let awaited = Infinity;

const server = createServer((request, response) => {
  if (request.url === '/blocked') return;
  request.resume().on('end', () => {
    if (request.url === '/timed') process.send({ at: String(process.hrtime.bigint()) });
    else if (++count === awaited) process.send({ count });
    response.writeHead(200, { 'content-type': 'application/json', 'content-length': 2 }).end('{}');
  });
});

process.on('message', (message) => {
  [count, awaited] = [0, message.expect];
  process.send({ expecting: true });
});
process.on('disconnect', () => process.exit());
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => process.send({ port: server.address().port }));
