// The explorer has no state of its own: its rows are worked out from the schema and the operation in the editor.
import {
  getNamedType,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isLeafType,
  isObjectType,
  isRequiredArgument,
  Kind,
  print,
} from 'graphql';
import type {
  ArgumentNode,
  FieldNode,
  GraphQLArgument,
  GraphQLField,
  GraphQLInputField,
  GraphQLNamedType,
  NameNode,
  ObjectFieldNode,
  SelectionNode,
  ValueNode,
} from 'graphql';

export interface Row {
  readonly depth: number;
  readonly name: string;
  readonly type: string;
  readonly isArgument: boolean;
  readonly isOn: boolean;
  readonly toggle: () => void;
  /** For an argument with a plain value. `choices` lists all that it can be. */
  readonly value?: {
    readonly text: string;
    readonly choices?: readonly string[];
    readonly set: (text: string) => void;
  };
}

type Field = GraphQLField<unknown, unknown>;
type Input = GraphQLArgument | GraphQLInputField;

const NUMBER_TYPES = /^(Int|Float|smallint|bigint|numeric|float[48])$/;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?$/;

const nameNode = (value: string): NameNode => ({ kind: Kind.NAME, value });

export const fieldsOf = (type: GraphQLNamedType): Field[] =>
  isObjectType(type) || isInterfaceType(type) ? Object.values(type.getFields()) : [];

function choicesOf(type: GraphQLNamedType): string[] | undefined {
  if (isEnumType(type)) return type.getValues().map(({ name }) => name);
  return type.name === 'Boolean' ? ['true', 'false'] : undefined;
}

function literal(type: GraphQLNamedType, text: string): ValueNode {
  if (isEnumType(type)) return { kind: Kind.ENUM, value: text };
  if (type.name === 'Boolean') return { kind: Kind.BOOLEAN, value: text === 'true' };
  return { kind: NUMBER_TYPES.test(type.name) && NUMBER.test(text) ? Kind.FLOAT : Kind.STRING, value: text };
}

function firstValue(input: Input): ValueNode {
  const type = getNamedType(input.type);
  if (isInputObjectType(type)) return { kind: Kind.OBJECT, fields: [] };
  return literal(type, choicesOf(type)?.[0] ?? (NUMBER_TYPES.test(type.name) ? '10' : ''));
}

/** A field with its required arguments, and something to select, so that the operation stays valid. */
function newField({ name, args, type }: Field): FieldNode {
  const inner = getNamedType(type);
  const leaves = fieldsOf(inner).filter((field) => isLeafType(getNamedType(field.type)));
  const first = (leaves.find((field) => field.name === 'id') ?? leaves[0])?.name ?? '__typename';
  return {
    kind: Kind.FIELD,
    name: nameNode(name),
    arguments: args
      .filter(isRequiredArgument)
      .map((arg) => ({ kind: Kind.ARGUMENT, name: nameNode(arg.name), value: firstValue(arg) })),
    selectionSet: isLeafType(inner)
      ? undefined
      : { kind: Kind.SELECTION_SET, selections: [{ kind: Kind.FIELD, name: nameNode(first) }] },
  };
}

function inputRows<Node extends ArgumentNode | ObjectFieldNode>(
  inputs: readonly Input[],
  kind: Node['kind'],
  nodes: readonly Node[],
  write: (nodes: readonly Node[]) => void,
  depth: number,
): Row[] {
  return inputs.flatMap((input) => {
    const node = nodes.find(({ name }) => name.value === input.name);
    const add = () => write([...nodes, { kind, name: nameNode(input.name), value: firstValue(input) } as Node]);
    const row = { depth, name: input.name, type: String(input.type), isArgument: true, isOn: node !== undefined };
    if (!node) return [{ ...row, toggle: add }];

    const toggle = () => write(nodes.filter((other) => other !== node));
    const setValue = (value: ValueNode) => write(nodes.with(nodes.indexOf(node), { ...node, value }));
    const type = getNamedType(input.type);
    const { value }: Node = node;
    if (value.kind === Kind.OBJECT && isInputObjectType(type)) {
      const setFields = (fields: readonly ObjectFieldNode[]) => setValue({ ...value, fields });
      const inner = inputRows<ObjectFieldNode>(
        Object.values(type.getFields()),
        Kind.OBJECT_FIELD,
        value.fields,
        setFields,
        depth + 1,
      );
      return [{ ...row, toggle }, ...inner];
    }
    // Variables, lists and null are left to the editor.
    if (!('value' in value)) return [{ ...row, toggle }];
    const text = value.kind === Kind.STRING ? value.value : print(value);
    return [
      { ...row, toggle, value: { text, choices: choicesOf(type), set: (typed) => setValue(literal(type, typed)) } },
    ];
  });
}

const isTypename = (node: SelectionNode): boolean => node.kind === Kind.FIELD && node.name.value === '__typename';

export function fieldRows(
  fields: readonly Field[],
  selections: readonly SelectionNode[],
  write: (selections: readonly SelectionNode[]) => void,
  depth = 0,
): Row[] {
  return fields.flatMap((field) => {
    const node = selections.find(
      (other): other is FieldNode => other.kind === Kind.FIELD && other.name.value === field.name,
    );
    const row = { depth, name: field.name, type: String(field.type), isArgument: false, isOn: node !== undefined };
    if (!node) {
      // A lone `__typename` only stood in for a real field.
      return [{ ...row, toggle: () => write([...(selections.every(isTypename) ? [] : selections), newField(field)]) }];
    }
    const change = (part: Partial<FieldNode>) => write(selections.with(selections.indexOf(node), { ...node, ...part }));
    const setSelections = (inner: readonly SelectionNode[]) =>
      change({ selectionSet: { kind: Kind.SELECTION_SET, selections: inner } });
    return [
      { ...row, toggle: () => write(selections.filter((other) => other !== node)) },
      ...inputRows<ArgumentNode>(
        field.args,
        Kind.ARGUMENT,
        node.arguments ?? [],
        (args) => change({ arguments: args }),
        depth + 1,
      ),
      ...fieldRows(fieldsOf(getNamedType(field.type)), node.selectionSet?.selections ?? [], setSelections, depth + 1),
    ];
  });
}
