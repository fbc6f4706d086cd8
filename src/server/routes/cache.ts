import { RowcastError } from '../../errors/rowcast-error.js';
import { DIGEST_LENGTH } from '../../execute/cache/key.js';
import { jsonReply } from '../reply.js';
import type { Route } from '../route.js';

const parameters = new Map([
  ['key', { length: 2 * DIGEST_LENGTH, header: 'X-Hasura-Query-Cache-Key' }],
  ['family', { length: DIGEST_LENGTH, header: 'X-Hasura-Query-Family-Cache-Key' }],
]);

/** A mistyped parameter must not clear everything, so each is checked. */
function prefixOf([name, value]: [string, string]): string {
  const parameter = parameters.get(name);
  if (!parameter) throw new RowcastError('invalid-params', `unknown parameter "${name}"; give "key" or "family"`);
  if (value.length === parameter.length && /^[\da-f]+$/.test(value)) return value;
  throw new RowcastError('invalid-params', `"${name}" must be the value of an ${parameter.header} header`);
}

/** `clear` removes the entries whose keys start with a prefix. */
export const clearCacheRoute = (clear: (prefix: string) => Promise<void>): Route => ({
  methods: ['POST'],
  path: '/pro/cache/clear',
  api: 'graphql',
  async handle(exchange) {
    await exchange.authenticateAdmin();
    const prefixes = [...exchange.query].map(prefixOf);
    for (const prefix of prefixes.length > 0 ? prefixes : ['']) await clear(prefix);
    return jsonReply({ message: 'success' });
  },
});
