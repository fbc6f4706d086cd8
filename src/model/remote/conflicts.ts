import { isEnumType, isInputObjectType, isScalarType, isUnionType, OperationTypeNode } from 'graphql';
import type { GraphQLNamedType } from 'graphql';
import { because, invalid } from '../inconsistency.js';
import type { Claimant } from '../resolve/claims.js';
import { rootsOf } from './names.js';
import type { RemoteSchema } from './remote.js';

interface Owner {
  readonly name: () => string;
  /** For a remote's type, a text that another remote's type must match to share the name. */
  readonly shape?: () => string;
}

const ownTypes = ['query_root', 'mutation_root', 'subscription_root'];

function membersOf(type: GraphQLNamedType, { names }: RemoteSchema): string[] {
  const typed = (member: { name: string; type: unknown }): string => `${member.name}: ${String(member.type)}`;
  if (isScalarType(type)) return [];
  if (isEnumType(type)) return type.getValues().map(({ name }) => name);
  if (isUnionType(type)) return type.getTypes().map(({ name }) => name);
  if (isInputObjectType(type)) return Object.values(type.getFields()).map(typed);
  return Object.values(type.getFields()).map(
    (field) => `${names.field(type, field.name)}(${field.args.map(typed).sort().join()}): ${field.type.toString()}`,
  );
}

function namesOf(remote: RemoteSchema): [key: string, shape?: () => string][] {
  const { upstream, names, types } = remote;
  const fields = Object.values(OperationTypeNode).flatMap((operation) => {
    const root = upstream.getRootType(operation);
    if (!root) return [];
    const own = Object.keys(root.getFields()).map((name) => names.field(root, name));
    return (names.namespace === undefined ? own : [names.namespace]).map((name) => `${operation} field "${name}"`);
  });
  const namespaces = names.namespace === undefined ? [] : rootsOf(upstream).map((root) => names.namespaceType(root));
  const shapeOf = (type: GraphQLNamedType) => `${type[Symbol.toStringTag]} ${membersOf(type, remote).sort().join()}`;
  return [
    ...[...fields, ...namespaces.map((name) => `type "${name}"`)].map((key): [string] => [key]),
    ...[...types].map((type): [string, () => string] => [`type "${names.type(type)}"`, () => shapeOf(type)]),
  ];
}

/** The root fields and types that are spoken for. A remote can change at any time, so it never takes one from us. */
export class TakenNames {
  readonly #owners = new Map<string, Owner>(ownTypes.map((name) => [`type "${name}"`, { name: () => 'Rowcast' }]));

  constructor(claimants: readonly Claimant[]) {
    for (const { claims, namespace, describe } of claimants) {
      const owner = { name: () => describe().name };
      const take = (what: string, names: readonly string[] = []): void => {
        for (const name of names) this.#owners.set(`${what} "${name}"`, owner);
      };
      take('type', claims.types);
      if (namespace !== undefined) continue;
      take('query field', claims.query);
      take('subscription field', claims.query);
      take('mutation field', claims.mutation);
    }
  }

  /** Takes all of a remote's names, or throws and takes none. */
  claim(remote: RemoteSchema): void {
    const wanted = namesOf(remote);
    const faults = wanted.flatMap(([key, shape]) => {
      const owner = this.#owners.get(key);
      const isShared = owner?.shape && owner.shape() === shape?.();
      return owner && !isShared ? [`the ${key} is also defined by ${owner.name()}`] : [];
    });
    if (faults.length > 0) {
      const advice = 'set "root_fields_namespace" or "type_names" in its customization';
      throw invalid(`found conflicting definitions (${advice}) ${because(faults.slice(0, 10))}`);
    }
    for (const [key, shape] of wanted) this.#owners.set(key, { name: () => `remote_schema ${remote.name}`, shape });
  }
}
