// Stands for your own code: it receives the event trigger's webhook.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

/** Gives its URL. */
export async function startService() {
  const server = createServer(async (request, response) => {
    try {
      const { trigger, event } = await json(request);
      console.log(`[webhook] ${trigger.name}: ${event.op} ${JSON.stringify(event.data.new)}`);
    } catch {
      response.statusCode = 400;
    }
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}
