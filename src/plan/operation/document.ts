import { GraphQLError, Kind, Lexer, parse, Source, TokenKind } from 'graphql';
import type { DocumentNode, FragmentDefinitionNode, OperationDefinitionNode } from 'graphql';
import type { GraphqlSettings } from '../../config/settings/graphql.js';
import { RowcastError, type PathSegment } from '../../errors/rowcast-error.js';
import { measure, tooDeep, type Size } from './measure.js';

export const invalid = (message: string, path: readonly PathSegment[] = []): RowcastError =>
  new RowcastError('validation-failed', message, { path });

/** One operation of a document, checked as far as it can be without a schema. */
export interface Operation {
  /** The whole document, as it was sent. */
  readonly text: string;
  readonly definition: OperationDefinitionNode;
  readonly fragments: ReadonlyMap<string, FragmentDefinitionNode>;
  readonly size: Size;
}

/** The parser recurses and keeps every token, so both ceilings are checked before it runs. */
function checkCeilings(query: string, { maxQueryDepth, maxQueryTokens }: GraphqlSettings): void {
  let [tokens, depth] = [0, 0];
  const count = (): void => {
    if (++tokens <= maxQueryTokens) return;
    throw invalid(`the query has more than ${maxQueryTokens} tokens (ROWCAST_MAX_QUERY_TOKENS)`, ['query']);
  };
  // The lexer keeps comments too, but passes over any number of them in one step.
  for (const comment = /#[^\n\r]*/g; comment.test(query);) count();
  const lexer = new Lexer(new Source(query));
  for (let { kind } = lexer.advance(); kind !== TokenKind.EOF; { kind } = lexer.advance()) {
    count();
    if (kind === TokenKind.BRACE_L || kind === TokenKind.BRACKET_L) depth++;
    else if (kind === TokenKind.BRACE_R || kind === TokenKind.BRACKET_R) depth--;
    if (depth > maxQueryDepth) throw tooDeep(maxQueryDepth);
  }
}

export function parseDocument(query: string, settings: GraphqlSettings): DocumentNode {
  try {
    checkCeilings(query, settings);
    return parse(query, { noLocation: true });
  } catch (cause) {
    if (!(cause instanceof GraphQLError)) throw cause;
    const [place] = cause.locations ?? [];
    const internal = `${cause.message} (line ${place?.line ?? 1}, column ${place?.column ?? 1})`;
    throw new RowcastError('validation-failed', 'not a valid graphql query', { path: ['query'], internal });
  }
}

function chooseOperation(operations: OperationDefinitionNode[], name: string | undefined): OperationDefinitionNode {
  if (name === undefined) {
    if (operations[0] && operations.length === 1) return operations[0];
    throw invalid('exactly one operation has to be present in the document when operationName is not specified');
  }
  if (operations.some((operation) => !operation.name)) {
    throw invalid('operationName cannot be used when an anonymous operation exists in the document');
  }
  const [chosen, twin] = operations.filter((operation) => operation.name?.value === name);
  if (!chosen) throw invalid(`no such operation found in the document: "${name}"`);
  if (twin) throw invalid(`multiple definitions for operation "${name}"`);
  return chosen;
}

export function readOperation(query: string, operationName: string | undefined, settings: GraphqlSettings): Operation {
  const operations: OperationDefinitionNode[] = [];
  const fragments = new Map<string, FragmentDefinitionNode>();
  for (const definition of parseDocument(query, settings).definitions) {
    if (definition.kind === Kind.OPERATION_DEFINITION) operations.push(definition);
    else if (definition.kind !== Kind.FRAGMENT_DEFINITION) throw invalid('not a valid graphql query', ['query']);
    else if (fragments.has(definition.name.value)) {
      throw invalid(`multiple definitions for fragment "${definition.name.value}"`);
    } else fragments.set(definition.name.value, definition);
  }
  const definition = chooseOperation(operations, operationName);
  return { text: query, definition, fragments, size: measure(definition, fragments, settings) };
}
