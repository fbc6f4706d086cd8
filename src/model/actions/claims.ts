import type { ActionEntry } from '../../metadata/document/actions.js';
import type { MetadataDocument } from '../../metadata/document/document.js';
import type { Claimant, Claims } from '../resolve/claims.js';
import type { Source } from '../source.js';
import { isAsynchronous, parseTypeReference } from './action.js';
import { customTypesObject, declaredTypes } from './custom-types.js';
import { actionObject } from './resolve.js';
import { enumTableLike } from './scalars.js';

function claimsOf(entry: ActionEntry): Claims {
  const names = [entry.name];
  return isAsynchronous(entry) ? { query: names, mutation: names, types: names } : { [entry.definition.type]: names };
}

/** The GraphQL names that actions need. A custom type that no action leads to is in no schema, and needs none. */
export function actionClaimants(
  { actions, custom_types = {} }: MetadataDocument,
  sources: readonly Source[],
): Claimant[] {
  const declared = new Map(declaredTypes(custom_types).map((type) => [type.name, type]));
  const used = actions.flatMap(({ definition }) => [
    definition.output_type,
    ...(definition.arguments ?? []).map(({ type }) => type),
  ]);
  const reached = new Set(used.map((type) => parseTypeReference(type).name));
  const types: string[] = [];
  for (const name of reached) {
    const type = declared.get(name);
    if (!type || type.kind === 'scalar' || (type.kind === 'enum' && enumTableLike(type, sources))) continue;
    types.push(name);
    if (type.kind !== 'enum') for (const field of type.fields) reached.add(field.type.name);
  }
  return [
    ...actions.map((entry) => ({ claims: claimsOf(entry), describe: () => actionObject(entry) })),
    { claims: { types }, describe: () => customTypesObject(custom_types) },
  ];
}
