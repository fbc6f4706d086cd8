import { Kind } from 'graphql';
import type { FieldNode, FragmentDefinitionNode, OperationDefinitionNode, SelectionNode } from 'graphql';
import type { SelectionSetNode, ValueNode } from 'graphql';
import type { GraphqlSettings } from '../../config/settings/graphql.js';
import { RowcastError, type PathSegment } from '../../errors/rowcast-error.js';

/** How big an operation is with its fragments expanded. */
export interface Size {
  /** Levels of fields that have a selection, as `api_limits` counts them. Introspection counts for nothing. */
  readonly depth: number;
  /** Fields that have a selection, likewise. */
  readonly nodes: number;
  /** Levels of selections and fragments of any kind. */
  readonly nesting: number;
  /** Fields and fragments. */
  readonly fields: number;
  /** Values that are written in arguments. */
  readonly values: number;
}

const NOTHING: Size = { depth: 0, nodes: 0, nesting: 0, fields: 0, values: 0 };

const refusal = (message: string, path: readonly PathSegment[]): RowcastError =>
  new RowcastError('validation-failed', message, { path });

export const tooDeep = (limit: number): RowcastError =>
  refusal(`the query is nested more than ${limit} levels deep (ROWCAST_MAX_QUERY_DEPTH)`, ['query']);

export const tooManyValues = (limit: number): RowcastError =>
  refusal(`the arguments hold more than ${limit} values (ROWCAST_MAX_INPUT_VALUES)`, []);

function valuesIn(value: ValueNode): number {
  if (value.kind === Kind.LIST) return value.values.reduce((sum, item) => sum + valuesIn(item), 1);
  return value.kind === Kind.OBJECT ? value.fields.reduce((sum, field) => sum + valuesIn(field.value), 1) : 1;
}

const inWords = (names: readonly string[]): string =>
  names.length > 1 ? `${names.slice(0, -1).join(', ')} and ${names.slice(-1).join()}` : names.join();

/** Measures each fragment once, so a document that would expand without bound costs no more than its length. */
export function measure(
  operation: OperationDefinitionNode,
  fragments: ReadonlyMap<string, FragmentDefinitionNode>,
  { maxQueryDepth, maxQueryFields, maxInputValues }: GraphqlSettings,
): Size {
  const measured = new Map<string, Size>();
  const open: string[] = [];
  const path: string[] = [];
  const here = (): string[] => [...path.flatMap((name) => ['selectionSet', name]), 'selectionSet'];

  function inside(name: string, selectionSet: SelectionSetNode): Size {
    if (path.push(name) > maxQueryDepth) throw tooDeep(maxQueryDepth);
    const size = ofSet(selectionSet);
    path.pop();
    return size;
  }

  function ofField({ name, selectionSet, arguments: given = [] }: FieldNode): Size {
    const own = given.reduce((sum, argument) => sum + valuesIn(argument.value), 0);
    if (!selectionSet) return { ...NOTHING, values: own };
    const inner = inside(name.value, selectionSet);
    const { depth, nodes } = name.value.startsWith('__') ? NOTHING : { depth: inner.depth + 1, nodes: inner.nodes + 1 };
    return { ...inner, depth, nodes, values: inner.values + own };
  }

  function ofFragment(name: string): Size {
    const known = measured.get(name);
    if (known) return known;
    const fragment = fragments.get(name);
    if (!fragment) throw refusal(`reference to undefined fragment "${name}"`, here());
    if (open.includes(name)) {
      throw refusal(`the fragment definition(s) ${inWords(open.slice(open.indexOf(name)))} form a cycle`, here());
    }
    open.push(name);
    const size = inside(name, fragment.selectionSet);
    open.pop();
    measured.set(name, size);
    return size;
  }

  function ofSelection(selection: SelectionNode): Size {
    if (selection.kind === Kind.FIELD) return ofField(selection);
    if (selection.kind === Kind.FRAGMENT_SPREAD) return ofFragment(selection.name.value);
    return inside(selection.typeCondition?.name.value ?? '...', selection.selectionSet);
  }

  function ofSet({ selections }: SelectionSetNode): Size {
    return selections.map(ofSelection).reduce(
      (total, size) => ({
        depth: Math.max(total.depth, size.depth),
        nodes: total.nodes + size.nodes,
        nesting: Math.max(total.nesting, size.nesting + 1),
        fields: total.fields + size.fields + 1,
        values: total.values + size.values,
      }),
      NOTHING,
    );
  }

  const size = ofSet(operation.selectionSet);
  if (size.nesting > maxQueryDepth) throw tooDeep(maxQueryDepth);
  if (size.fields > maxQueryFields) {
    const problem = `the query expands to more than ${maxQueryFields} fields (ROWCAST_MAX_QUERY_FIELDS)`;
    throw refusal(problem, ['query']);
  }
  if (size.values > maxInputValues) throw tooManyValues(maxInputValues);
  return size;
}
