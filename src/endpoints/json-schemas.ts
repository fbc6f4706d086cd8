import { getNullableType, isCompositeType, isEnumType, isInputObjectType, isListType, isNonNullType } from 'graphql';
import type { DocumentNode, GraphQLCompositeType, GraphQLNamedType, GraphQLType, SelectionSetNode } from 'graphql';
import { ownValue, type JsonObject } from '../json/value.js';
import type { RoleSchema } from '../schema/role-schema.js';
import { selectedIn } from './selections.js';

const UUID_PATTERN = '[a-f0-9]{8}-[a-f0-9]{4}-4[a-f0-9]{3}-[89aAbB][a-f0-9]{3}-[a-f0-9]{12}';

const builtInScalars: Readonly<Record<string, JsonObject>> = {
  Boolean: { type: 'boolean' },
  Float: { type: 'number' },
  ID: { type: 'string' },
  Int: { type: 'integer' },
  String: { type: 'string' },
};

const scalars: Readonly<Record<string, JsonObject>> = {
  ...builtInScalars,
  uuid: { type: 'string', pattern: UUID_PATTERN },
};

/** What is known of a scalar's JSON. Most of Postgres's can come in more than one form. */
export const scalarSchema = (name: string): JsonObject => ownValue(scalars, name) ?? {};

/** What one response holds. */
interface Selection {
  readonly document: DocumentNode;
  readonly sets: readonly SelectionSetNode[];
}

/** Describes GraphQL types in OpenAPI's dialect of JSON Schema. */
export class JsonSchemas {
  readonly #referenced = new Map<string, GraphQLNamedType>();

  constructor(private readonly schema: RoleSchema) {}

  /** An object type needs the `selection` that is made on it. */
  of(type: GraphQLType, selection?: Selection): JsonObject {
    const nullable = !isNonNullType(type);
    const inner = getNullableType(type);
    if (isListType(inner)) return { type: 'array', nullable, items: this.of(inner.ofType, selection) };
    if (isCompositeType(inner)) {
      const properties = selection && this.properties(inner, selection);
      return { title: inner.name, description: inner.description ?? undefined, type: 'object', nullable, properties };
    }
    if (Object.hasOwn(builtInScalars, inner.name)) return { title: inner.name, nullable, ...scalarSchema(inner.name) };
    const key = nullable ? inner.name : `${inner.name}!`;
    this.#referenced.set(key, inner);
    return { $ref: `#/components/schemas/${key}` };
  }

  properties(type: GraphQLCompositeType, { document, sets }: Selection): JsonObject {
    const selected = [...selectedIn(sets, type, document, this.schema)];
    return Object.fromEntries(
      selected.map(([key, field]) => [
        key,
        field.definition && this.of(field.definition.type, { document, sets: field.sets }),
      ]),
    );
  }

  /** Everything that has been referred to, and what that refers to in turn. */
  components(): JsonObject {
    const schemas: [string, JsonObject][] = [];
    for (const [key, type] of this.#referenced) {
      const about = { title: type.name, description: type.description ?? undefined, nullable: !key.endsWith('!') };
      schemas.push([key, { ...about, ...this.#content(type) }]);
    }
    return schemas.length > 0 ? { schemas: Object.fromEntries(schemas) } : {};
  }

  #content(type: GraphQLNamedType): JsonObject {
    if (isEnumType(type)) return { type: 'string', enum: type.getValues().map(({ name }) => name) };
    if (!isInputObjectType(type)) return scalarSchema(type.name);
    const properties = Object.values(type.getFields()).map((field) => [field.name, this.of(field.type)] as const);
    return { type: 'object', properties: Object.fromEntries(properties) };
  }
}
