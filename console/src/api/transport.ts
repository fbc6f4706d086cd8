import type { GraphiQLProps } from 'graphiql';
import { getOperationAST, OperationTypeNode } from 'graphql';
import { createClient, type Sink } from 'graphql-ws';
import { serverUrl } from '../client/page.js';
import { adminHeaders } from '../client/secret.js';

declare global {
  interface JSON {
    rawJSON(text: string): object;
  }
}

type Fetcher = GraphiQLProps['fetcher'];
type Operation = Parameters<Fetcher>[0];

export interface Connection {
  readonly isRelay: boolean;
  readonly sendsSecret: boolean;
}

/** GraphiQL and graphql-ws write with `JSON.stringify`, which leaves only the browser's own raw JSON as it stands. */
function keepDigits(_key: string, value: unknown, { source }: { source?: string } = {}): unknown {
  return typeof value === 'number' && source !== undefined && source !== String(value) ? JSON.rawJSON(source) : value;
}

export const parseExactly = (text: string): unknown => (text.trim() === '' ? undefined : JSON.parse(text, keepDigits));

export const inLowerCase = (headers: object): Record<string, string> =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), String(value)]));

function socketFailure(error: unknown): unknown {
  if (error instanceof CloseEvent) return new Error(`The socket closed with ${error.code}. ${error.reason}`.trim());
  return error instanceof Event ? new Error('The socket could not be opened.') : error;
}

/** Each subscription has a socket of its own, since its headers may differ from the last one's. */
function subscription(url: URL, operation: Operation, headers: Record<string, string>) {
  return {
    subscribe(sink: Sink) {
      const client = createClient({
        url: url.href.replace(/^http/, 'ws'),
        connectionParams: { headers },
        retryAttempts: 0,
        jsonMessageReviver: keepDigits,
      });
      const unsubscribe = client.subscribe(operation, { ...sink, error: (error) => sink.error(socketFailure(error)) });
      return { unsubscribe };
    },
  };
}

/** GraphiQL has rounded the variables by the time it calls, so they are read again from `variablesText`. */
export function createFetcher({ isRelay, sendsSecret }: Connection, variablesText: () => string): Fetcher {
  const url = serverUrl(isRelay ? 'v1beta1/relay' : 'v1/graphql');
  const fetcher = (given: Operation, { headers: own = {}, documentAST }: Parameters<Fetcher>[1] = {}) => {
    const headers = { ...(sendsSecret && adminHeaders()), ...inLowerCase(own) };
    const operation = { ...given, variables: given.variables ? parseExactly(variablesText()) : undefined };
    if (
      documentAST &&
      getOperationAST(documentAST, given.operationName)?.operation === OperationTypeNode.SUBSCRIPTION
    ) {
      return subscription(url, operation, headers);
    }
    const request = {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(operation),
    };
    // A schema has no numbers, and a reviver would take seconds over a large one.
    const isSchema = given.operationName === 'IntrospectionQuery';
    return fetch(url, request).then(async (response): Promise<unknown> =>
      isSchema ? response.json() : parseExactly(await response.text()),
    );
  };
  return fetcher as Fetcher;
}
