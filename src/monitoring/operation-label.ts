import { createHash } from 'node:crypto';
import { Kind, visit, type ASTNode, type FragmentDefinitionNode, type OperationDefinitionNode } from 'graphql';

export interface ParsedOperation {
  readonly definition: OperationDefinitionNode;
  readonly fragments: ReadonlyMap<string, FragmentDefinitionNode>;
}

/** What logs, metrics, spans and query tags call an operation. It holds none of the operation's values. */
export interface OperationLabel {
  readonly type: string;
  readonly name: string | undefined;
  /** The same for operations that differ only in their layout, their name and their scalar values. */
  readonly hash: string;
}

const MAX_NAME_LENGTH = 100;
const leaves = new Set([Kind.VARIABLE, Kind.INT, Kind.FLOAT, Kind.STRING, Kind.BOOLEAN, Kind.NULL, Kind.ENUM]);

const isValue = (node: ASTNode): boolean =>
  leaves.has(node.kind) || (node.kind === Kind.LIST && node.values.every(isValue));

function hashOf({ definition, fragments }: ParsedOperation): string {
  let shape: string = definition.operation;
  for (const root of [definition.selectionSet, ...fragments.values()]) {
    visit(root, {
      enter(node) {
        if (isValue(node)) return false;
        shape += `(${node.kind === Kind.NAME ? node.value : node.kind}`;
        return undefined;
      },
      leave: () => void (shape += ')'),
    });
  }
  return createHash('sha1').update(shape).digest('hex');
}

const labels = new WeakMap<ParsedOperation, OperationLabel>();

export function labelOf(operation: ParsedOperation): OperationLabel {
  let label = labels.get(operation);
  if (!label) {
    const { operation: type, name } = operation.definition;
    // Copied, since a slice of the document would keep all of it alive.
    const shortName = name && Buffer.from(name.value.slice(0, MAX_NAME_LENGTH)).toString();
    labels.set(operation, (label = { type, name: shortName, hash: hashOf(operation) }));
  }
  return label;
}
