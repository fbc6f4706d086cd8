import { defaultFieldResolver, getNullableType, isLeafType, isListType } from 'graphql';
import type { GraphQLOutputType, GraphQLResolveInfo, GraphQLSchema } from 'graphql';
import type { JsonValue } from '../../json/value.js';
import { invalid } from '../operation/document.js';
import { pinned } from '../operation/scalars.js';
import { isTypename, type SelectedField } from '../operation/select.js';

type Answer = (source: unknown) => JsonValue;

// Types refer to each other, so each further level of these multiplies the answer by the size of the schema.
const RECURSIVE_LISTS = new Set(['fields', 'inputFields', 'interfaces', 'possibleTypes']);
const MAX_RECURSION = 2;
const MAX_VALUES = 20_000_000;

const nameOf = (item: unknown): string =>
  typeof item === 'object' && item !== null && 'name' in item ? String(item.name) : '';

const byName = (first: unknown, second: unknown): number =>
  Number(nameOf(first) > nameOf(second)) - Number(nameOf(first) < nameOf(second));

/** Answers `__schema` or `__type` with graphql-js's own resolvers, listing everything by name as Hasura does. */
export function introspect(root: SelectedField, schema: GraphQLSchema): string {
  let budget = MAX_VALUES;

  function complete(type: GraphQLOutputType, members: readonly (readonly [string, Answer])[]): Answer {
    const nullable = getNullableType(type);
    if (isLeafType(nullable)) return (value) => nullable.serialize(value) as JsonValue;
    if (!isListType(nullable))
      return (value) => Object.fromEntries(members.map(([key, answer]) => [key, answer(value)]));
    const item = complete(nullable.ofType, members);
    return (value) => [...(value as Iterable<unknown>)].sort(byName).map(item);
  }

  function compile(field: SelectedField, recursion: number): Answer {
    if (isTypename(field)) return () => field.parentType.name;
    const { name, type, resolve = defaultFieldResolver } = field.definition;
    const depth = recursion + Number(RECURSIVE_LISTS.has(name));
    if (depth > MAX_RECURSION) {
      throw invalid(`introspection may nest lists of fields or types only ${MAX_RECURSION} deep`, field.path);
    }
    const args = Object.fromEntries(
      field.args.map(({ key, input }) => [key, input.kind === 'null' ? null : pinned(input)]),
    );
    const info = { schema, fieldName: name } as GraphQLResolveInfo;
    const finish = complete(
      type,
      field.select().map((member) => [member.key, compile(member, depth)]),
    );
    return (source) => {
      if (--budget < 0) throw invalid(`an introspection result may hold at most ${MAX_VALUES} values`, root.path);
      const value = resolve(source, args, undefined, info);
      return value === null || value === undefined ? null : finish(value);
    };
  }

  return JSON.stringify(compile(root, 0)(undefined));
}
