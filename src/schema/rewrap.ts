import { getNullableType, GraphQLList, GraphQLNonNull, isListType, isNonNullType } from 'graphql';
import type { GraphQLNamedType, GraphQLType } from 'graphql';

/** A type with the same lists and non-nulls around another named type, which must be of the same kind. */
export function rewrap<Type extends GraphQLType>(
  type: Type,
  replace: (named: GraphQLNamedType) => GraphQLNamedType,
): Type {
  const around = (outer: GraphQLType): GraphQLType => {
    if (isNonNullType(outer)) return new GraphQLNonNull(getNullableType(around(outer.ofType)));
    return isListType(outer) ? new GraphQLList(around(outer.ofType)) : replace(outer);
  };
  return around(type) as Type;
}
