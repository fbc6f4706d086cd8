import { type ConstDirectiveNode, type GraphQLInputType } from 'graphql';
import { invalid } from '../inconsistency.js';
import { jsonOfLiteral } from '../literal.js';
import { readValue, type HoleReader, type RemoteValue } from './value.js';

const sessionVariable: HoleReader = (text) =>
  /^x-hasura-/i.test(text) ? { kind: 'session', name: text.toLowerCase() } : undefined;

/** The value of the `@preset` among an argument's or input field's directives, if there is one. */
export function readPreset(
  directives: readonly ConstDirectiveNode[] = [],
  type: GraphQLInputType,
): RemoteValue | undefined {
  // A misspelt preset would leave the argument to the client.
  const unknown = directives.find(({ name }) => name.value !== 'preset' && name.value !== 'deprecated');
  if (unknown) throw invalid(`the directive @${unknown.name.value} is not known`);
  const [preset, second] = directives.filter(({ name }) => name.value === 'preset');
  if (!preset) return undefined;
  if (second) throw invalid('it has more than one @preset');

  const given = Object.fromEntries(
    (preset.arguments ?? []).map(({ name, value }) => [name.value, jsonOfLiteral(value)]),
  );
  const { value, static: isStatic = false, ...others } = given;
  if (value === undefined || typeof isStatic !== 'boolean' || Object.keys(others).length > 0) {
    throw invalid('@preset takes a "value", and may take "static" as true or false');
  }
  return readValue(value, type, isStatic ? () => undefined : sessionVariable);
}
