import { astFromValue, getNamedType, getNullableType, isEnumType, isInputObjectType, isListType } from 'graphql';
import { isNonNullType, isScalarType, Kind, print } from 'graphql';
import type { GraphQLArgument, GraphQLEnumType, GraphQLInputField, GraphQLInputType } from 'graphql';
import type { TypeNode, ValueNode, VariableDefinitionNode } from 'graphql';
import type { GraphqlSettings } from '../../config/settings/graphql.js';
import type { PathSegment } from '../../errors/rowcast-error.js';
import { isJsonArray, isJsonObject, ownValue, type JsonObject, type JsonValue } from '../../json/value.js';
import { jsonOfLiteral } from '../../model/literal.js';
import type { JsonTemplate } from '../json-template.js';
import { Assumptions, type Test } from './assumptions.js';
import { holdsMoreThan } from './count.js';
import { invalid } from './document.js';
import { Leaf, templateOf, type Input, type InputField } from './input.js';
import { tooManyValues } from './measure.js';
import { describeJson, mismatch } from './mismatch.js';
import { Repeats } from './repeats.js';

type Path = readonly PathSegment[];
type Definition = GraphQLArgument | GraphQLInputField;

/** A value from the document, or one from within the variables. */
type Given = { readonly node: ValueNode } | { readonly json: JsonValue; readonly from: Path };

const UNSET: Given = { node: { kind: Kind.NULL } };

const literalKinds: Partial<Record<Kind, string>> = { [Kind.ENUM]: 'an enum value', [Kind.LIST]: 'a list' };

/** Whether a variable declared as `declared` may stand where `wanted` is. */
function fits(declared: TypeNode, wanted: GraphQLInputType, mayBeNull = false): boolean {
  if (isNonNullType(wanted) && declared.kind !== Kind.NON_NULL_TYPE && !mayBeNull) return false;
  const inner = declared.kind === Kind.NON_NULL_TYPE ? declared.type : declared;
  const nullable = getNullableType(wanted);
  if (isListType(nullable)) return inner.kind === Kind.LIST_TYPE && fits(inner.type, nullable.ofType);
  return inner.kind === Kind.NAMED_TYPE && inner.name.value === getNamedType(wanted).name;
}

/** Whether `json` has the lists that `type` has, and nulls only where it allows them. */
function hasListShape(json: JsonValue | undefined, type: GraphQLInputType): boolean {
  if (json === undefined || json === null) return json === null && !isNonNullType(type);
  const nullable = getNullableType(type);
  return !isListType(nullable) || (isJsonArray(json) && json.every((item) => hasListShape(item, nullable.ofType)));
}

const sameKeys = (first: readonly string[], second: readonly string[]): boolean =>
  first.length === second.length && first.every((key, index) => key === second[index]);

const hasKeys =
  (keys: readonly string[]): Test =>
  (json) =>
    isJsonObject(json) && sameKeys(Object.keys(json), keys);

const isNull: Test = (json) => json === null;
const isPresent: Test = (json) => json !== null && json !== undefined;

const isPresentAs = (type: GraphQLInputType): Test =>
  isListType(getNullableType(type)) ? (json) => json !== null && hasListShape(json, type) : isPresent;

/** Checks arguments against their types, with the errors that Hasura gives. */
export class Coercer {
  readonly assumptions = new Assumptions();
  readonly #repeats = new Repeats(this.assumptions);
  readonly #declared = new Map<string, VariableDefinitionNode>();
  #budget: number;
  #lastKeys: { readonly keys: readonly string[]; readonly test: Test } | undefined;

  constructor(
    definitions: readonly VariableDefinitionNode[],
    readonly variables: JsonObject,
    readonly settings: GraphqlSettings,
  ) {
    for (const definition of definitions) {
      const name = definition.variable.name.value;
      if (this.#declared.has(name)) throw invalid(`multiple definitions for variable "${name}"`);
      this.#declared.set(name, definition);
    }
    this.#budget = settings.maxInputValues;
  }

  /** `given` holds only names that are among `definitions`. */
  fields(
    definitions: readonly Definition[],
    given: readonly (readonly [Definition, Given])[],
    path: Path,
  ): InputField[] {
    const fields: InputField[] = [];
    const add = (definition: Definition, value: Given): void => {
      const { name: key, extensions } = definition;
      const { kind, name } = extensions.meaning ?? { kind: 'keyword', name: key };
      fields.push({ key, kind, name, input: this.#coerce(value, definition.type, path.concat(key)) });
    };
    for (const [definition, value] of given) {
      const resolved = this.#resolve(value, definition.type, [...path, definition.name], definition.defaultValue);
      if (resolved) add(definition, resolved);
    }
    for (const definition of definitions) {
      const { name, type, defaultValue } = definition;
      if ((defaultValue === undefined && !isNonNullType(type)) || fields.some(({ key }) => key === name)) continue;
      const node = defaultValue === undefined ? undefined : astFromValue(defaultValue, type);
      if (!node) throw invalid(`missing required field '${name}'`, [...path, name]);
      add(definition, { node });
    }
    return fields;
  }

  /** Replaces a variable by its value. Gives nothing for one that counts as left out. */
  #resolve(given: Given, wanted: GraphQLInputType | undefined, path: Path, placeDefault?: unknown): Given | undefined {
    if (!('node' in given) || given.node.kind !== Kind.VARIABLE) return given;
    const name = given.node.name.value;
    const { type, defaultValue } = this.#declared.get(name) ?? {};
    if (!type) throw invalid(`unbound variable "${name}"`, path);
    const hasDefault = placeDefault !== undefined || (defaultValue !== undefined && defaultValue.kind !== Kind.NULL);
    if (wanted && !fits(type, wanted, hasDefault)) {
      const problem = `is declared as '${print(type)}', but used where '${wanted.toString()}' is expected`;
      throw invalid(`variable '${name}' ${problem}`, path);
    }
    const json = ownValue(this.variables, name);
    const isRequired = type.kind === Kind.NON_NULL_TYPE;
    if (json === null && isRequired && !this.settings.allowNullInRequiredVariables) {
      throw invalid(`null value found for non-nullable type: "${print(type)}"`);
    }
    this.#repeats.use(name, this.variables);
    if (json && wanted && holdsMoreThan(this.#budget, json, wanted)) throw tooManyValues(this.settings.maxInputValues);
    if (json !== undefined) return { json, from: [name] };
    this.assumptions.add([name], (other) => other === undefined);
    if (defaultValue) return { node: defaultValue };
    if (isRequired) throw invalid(`expecting a value for non-nullable variable: "${name}"`);
    // Unlike the specification, Hasura reads a missing variable as null. That keeps it from dropping a filter.
    const isLeftOut =
      placeDefault !== undefined || this.settings.experimentalFeatures.includes('no_null_unbound_variable_default');
    return isLeftOut ? undefined : UNSET;
  }

  #coerce(given: Given, type: GraphQLInputType, path: Path): Input {
    if (--this.#budget < 0) throw tooManyValues(this.settings.maxInputValues);
    if ('node' in given ? given.node.kind === Kind.NULL : given.json === null) {
      if (isNonNullType(type)) throw mismatch(type, 'null', path);
      this.#assume(given, isNull);
      return { kind: 'null', isUnset: given === UNSET, type, path, template: { kind: 'json', json: null } };
    }
    const nullable = getNullableType(type);
    if (isInputObjectType(nullable)) return this.#object(given, type, nullable.getFields(), path);
    if (isEnumType(nullable)) return this.#enum(given, nullable, path);
    // A list of scalars is bound whole, so that its length makes no difference to the plan.
    const isWhole = 'json' in given && isScalarType(getNamedType(type)) && hasListShape(given.json, type);
    if (isListType(nullable) && !isWhole) return this.#list(given, type, nullable.ofType, path);
    if ('node' in given || !this.assumptions.areComplete) {
      const json = 'node' in given ? this.#literal(given.node, path) : given.json;
      return { kind: 'scalar', type, path, leaf: new Leaf(json), template: { kind: 'json', json } };
    }
    this.#assume(given, isPresentAs(type));
    const leaf = new Leaf(given.json, { path: given.from, assumptions: this.assumptions });
    return { kind: 'scalar', type, path, leaf, template: { kind: 'variable', path: given.from } };
  }

  #hasKeysOf(object: JsonObject): Test {
    const keys = Object.keys(object);
    if (this.#lastKeys && sameKeys(keys, this.#lastKeys.keys)) return this.#lastKeys.test;
    this.#lastKeys = { keys, test: hasKeys(keys) };
    return this.#lastKeys.test;
  }

  #assume(given: Given, test: Test): void {
    if ('from' in given) this.assumptions.add(given.from, test);
  }

  #describe(given: Given, path: Path): string {
    if ('json' in given) return describeJson(given.json);
    return literalKinds[given.node.kind] ?? describeJson(this.#literal(given.node, path));
  }

  #literal(literal: ValueNode, path: Path): JsonValue {
    return jsonOfLiteral(literal, (node) => {
      const given = this.#resolve({ node }, undefined, path);
      if (!given || 'node' in given) return given ? this.#literal(given.node, path) : null;
      return new Leaf(given.json, { path: given.from, assumptions: this.assumptions }).pin();
    });
  }

  #enum(given: Given, type: GraphQLEnumType, path: Path): Input {
    const name = 'json' in given ? given.json : given.node.kind === Kind.ENUM && given.node.value;
    if (typeof name !== 'string') throw mismatch(type, this.#describe(given, path), path);
    const chosen = type.getValue(name);
    if (!chosen) {
      const choices = type.getValues().map((value) => `'${value.name}'`);
      throw invalid(
        `expected one of the values [${choices.join(', ')}] for type '${type.name}', but found '${name}'`,
        path,
      );
    }
    this.#assume(given, (json) => json === name);
    return { kind: 'enum', type, path, value: String(chosen.value), template: { kind: 'json', json: name } };
  }

  #list(given: Given, type: GraphQLInputType, itemType: GraphQLInputType, path: Path): Input {
    let listed: Given[] | undefined;
    if ('node' in given)
      listed = given.node.kind === Kind.LIST ? given.node.values.map((node) => ({ node })) : undefined;
    else if (isJsonArray(given.json))
      listed = given.json.map((json, index) => ({ json, from: [...given.from, index] }));
    const length = listed?.length;
    this.#assume(given, (json) => (isJsonArray(json) ? json.length : undefined) === length);
    const items = (listed ?? [given]).map((item, index) => {
      const itemPath = path.concat(index);
      return this.#coerce(this.#resolve(item, itemType, itemPath) ?? { node: { kind: Kind.NULL } }, itemType, itemPath);
    });
    const template: JsonTemplate = { kind: 'list', items: items.map((item) => item.template) };
    return { kind: 'list', type, path, items, wrapped: !listed, template };
  }

  #object(given: Given, type: GraphQLInputType, definitions: Record<string, GraphQLInputField>, path: Path): Input {
    let members: (readonly [string, Given])[];
    if ('node' in given && given.node.kind === Kind.OBJECT) {
      members = given.node.fields.map(({ name, value }) => [name.value, { node: value }]);
      if (new Set(members.map(([key]) => key)).size < members.length)
        throw invalid('not a valid graphql query', ['query']);
    } else if ('json' in given && isJsonObject(given.json)) {
      members = Object.entries(given.json).map(([key, json = null]) => [key, { json, from: [...given.from, key] }]);
      this.#assume(given, this.#hasKeysOf(given.json));
    } else throw mismatch(type, this.#describe(given, path), path);

    const known = members.map(([key, value]) => {
      const definition = ownValue(definitions, key);
      if (!definition) throw invalid(`field '${key}' not found in type: '${getNamedType(type).name}'`, [...path, key]);
      return [definition, value] as const;
    });
    const fields = this.fields(Object.values(definitions), known, path);
    return { kind: 'object', type, path, fields, template: templateOf(fields) };
  }
}
