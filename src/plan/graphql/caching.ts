import { hash } from 'node:crypto';
import { Kind, visit } from 'graphql';
import type { Caching } from '../operation-plan.js';
import type { Operation } from '../operation/document.js';
import { keywordIn, type InputField } from '../operation/input.js';
import { isTrue, pinnedText } from '../operation/scalars.js';

/** `args` are those of the operation's `@cached`. */
export function planCaching(args: readonly InputField[], { definition, fragments }: Operation): Caching {
  const directives = definition.directives?.filter(({ name }) => name.value !== 'cached');
  const definitions = [{ ...definition, directives }, ...fragments.values()];
  const document = { kind: Kind.DOCUMENT, definitions } as const;
  const variables = new Set<string>();
  visit(document, {
    VariableDefinition: () => false,
    Variable: ({ name }) => void variables.add(name.value),
  });
  const ttl = keywordIn(args, 'ttl');
  return {
    ttlSeconds: ttl ? Number(pinnedText(ttl)) : 0,
    refresh: isTrue(keywordIn(args, 'refresh')),
    digest: hash('sha256', JSON.stringify(document)),
    variables: [...variables],
  };
}
