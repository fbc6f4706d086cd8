import { GraphQLError, parse, visit, type DocumentNode, type GraphQLSchema } from 'graphql';
import { messageOf } from '../../errors/rowcast-error.js';
import { because, invalid } from '../inconsistency.js';
import { GrantReader } from './grant-reader.js';
import type { Grant } from './grant.js';

function parseSchema(text: string): DocumentNode {
  try {
    return parse(text);
  } catch (error) {
    const [place] = error instanceof GraphQLError ? (error.locations ?? []) : [];
    const where = place ? ` (line ${place.line}, column ${place.column})` : '';
    throw invalid(`the role's schema cannot be read: ${messageOf(error)}${where}`);
  }
}

function misplacedPresets(document: DocumentNode): string[] {
  const faults: string[] = [];
  visit(document, {
    InputValueDefinition: () => false,
    Directive({ name, loc }) {
      if (name.value !== 'preset') return;
      faults.push(`the @preset on line ${loc?.startToken.line ?? 1} is not on an argument or input field`);
    },
  });
  return faults;
}

/** Reads a role's schema, which must be a part of the remote's. */
export function readGrant(text: string, upstream: GraphQLSchema): Grant {
  const document = parseSchema(text);
  const reader = new GrantReader(upstream);
  reader.read(document);
  const faults = [...misplacedPresets(document), ...reader.faults];
  if (faults.length > 0) throw invalid(`validation for the given role-based schema failed ${because(faults)}`);
  return { shown: reader.shown, presets: reader.presets };
}
