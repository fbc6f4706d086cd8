// Valid input with a few things wrong reaches further into a parser than noise does.
import fc from 'fast-check';
import { numberFromText } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { isJsonObject } from '../../src/json/value.js';

const awkwardTexts = [
  ...['', ' ', '*', '$', '.', '"', "'", '\\', '%', '\n', '{', '{{', '{{}}', '{{x}}', '$1', '(', '[', '-1', '1a', 'a b'],
  ...['\0', 'a\0b', '\ud800', '\uffff', 'é', 'İ', '😀', 'x'.repeat(64), 'é'.repeat(40), 'x'.repeat(3000)],
  ...[
    '__proto__',
    'constructor',
    'toString',
    'length',
    '__typename',
    '__x',
    'null',
    'true',
    'admin',
    'Int',
    'query_root',
  ],
  ...['x-hasura-', 'X-Hasura-User-Id', 'x-hasura-missing'],
];

const awkwardNumbers = [
  ...['0', '-0', '1', '-1', '0.5', '32768', '2147483647', '2147483648', '9007199254740991', '9007199254740993'],
  ...['9223372036854775808', '1e21', '1e308', '1e400', '-1e400', '1e-400', '1e999999999', '0e999999999'],
];

export const anyText = fc.oneof(
  { arbitrary: fc.constantFrom(...awkwardTexts), weight: 4 },
  fc.string({ unit: 'binary', maxLength: 6 }),
);

const anyNumber = fc.constantFrom(...awkwardNumbers).map(numberFromText);

export const anyScalar = fc.oneof(anyText, anyNumber, fc.constantFrom(null, true, false));

export const objectOf = (member: fc.Arbitrary<readonly [string, unknown]>, maxLength = 2) =>
  fc.array(member, { maxLength }).map((members) => Object.fromEntries(members));

export const { anyValue } = fc.letrec((tie) => ({
  anyValue: fc.oneof(
    { maxDepth: 2 },
    { arbitrary: anyScalar, weight: 4 },
    fc.array(tie('anyValue'), { maxLength: 2 }),
    objectOf(fc.tuple(anyText, tie('anyValue'))),
  ),
}));

/** fast-check favours small numbers, which would leave the end of an input alone. */
const position = fc.noBias(fc.nat());
const at = (items, index: number) => items[index % items.length];

const membersOf = (value) => (Array.isArray(value) || isJsonObject(value) ? Object.entries(value) : []);
const rebuilt = (like, members) =>
  Array.isArray(like) ? members.map(([, item]) => item) : Object.fromEntries(members);

/** Every member at any depth, with the positions that lead to it. */
const nodesOf = (value, path: number[] = []) =>
  membersOf(value).flatMap(([key, member], index) => [
    { path: [...path, index], key, member },
    ...nodesOf(member, [...path, index]),
  ]);

function replaced(value, [index, ...rest]: number[], replacements) {
  const members = membersOf(value);
  const [key, member] = members[index];
  const put = rest.length === 0 ? replacements : [[key, replaced(member, rest, replacements)]];
  return rebuilt(value, members.toSpliced(index, 1, ...put));
}

/** Each gives the members that take the place of one. `other` is another member of the same input. */
const jsonEdits = {
  remove: () => [],
  repeat: (own) => [own, own],
  replace: ([key], { value }) => [[key, value]],
  retext: ([key], { text }) => [[key, text]],
  rename: ([, member], { text }) => [[text, member]],
  wrap: ([key, member]) => [[key, [member]]],
  empty: ([key, member]) => [[key, rebuilt(member, [])]],
  borrowValue: ([key], { other }) => [[key, other.member]],
  borrowKey: ([, member], { other }) => [[other.key, member]],
  borrowMember: (own, { other }) => [own, [other.key, other.member]],
};

function editJson(json, { edit, where, from, ...given }) {
  const nodes = nodesOf(json);
  if (nodes.length === 0) return given.value;
  const { path, key, member } = at(nodes, where);
  return replaced(json, path, jsonEdits[edit]([key, member], { ...given, other: at(nodes, from) }));
}

const edits = (kinds: object, given: object) =>
  fc.array(fc.record({ edit: fc.constantFrom(...Object.keys(kinds)), where: position, from: position, ...given }), {
    minLength: 1,
    maxLength: 2,
  });

/** Each changes a text or a number and keeps its type, so that the input gets past the check of its form. */
const leafEdits = {
  awkward: (leaf, { text, number }) => (typeof leaf === 'string' ? text : number),
  splice: (leaf, { text, number, from }) =>
    typeof leaf === 'string' ? [...leaf].toSpliced(from % (leaf.length + 1), 0, text).join('') : number,
  borrow: (leaf, { leaves, from }) =>
    at(
      leaves.filter(({ member }) => typeof member === typeof leaf),
      from,
    ).member,
};

/** With `everywhere`, a name changes along with all that refers to it. */
function editLeaf(json, { edit, where, everywhere, ...given }) {
  const leaves = nodesOf(json).filter(({ member }) => ['string', 'number'].includes(typeof member));
  if (leaves.length === 0) return json;
  const chosen = at(leaves, where);
  const edited = leafEdits[edit](chosen.member, { ...given, leaves });
  const targets = everywhere ? leaves.filter(({ member }) => member === chosen.member) : [chosen];
  return targets.reduce((whole, { path, key }) => replaced(whole, path, [[key, edited]]), json);
}

export const mutatedJson = (valid: fc.Arbitrary<unknown>) =>
  fc.oneof(
    fc
      .tuple(valid, edits(jsonEdits, { value: anyValue, text: anyText }))
      .map(([json, list]) => list.reduce(editJson, json)),
    fc
      .tuple(valid, edits(leafEdits, { text: anyText, number: anyNumber, everywhere: fc.boolean() }))
      .map(([json, list]) => list.reduce(editLeaf, json)),
  );

/** So that a failure shows the very text that was sent. */
export const asText = (values: fc.Arbitrary<unknown>) => values.map(stringifyJson);

/** Each gives the tokens that take the place of one. */
const textEdits = {
  remove: () => [],
  replace: (_own, { token }) => [token],
  insert: (own, { token }) => [token, own],
  borrow: (_own, { other }) => [other],
  flood: (own, { token }) => [token.slice(0, 20).repeat(300), own],
};

function editText(text: string, { edit, where, from, token }) {
  const tokens = text.match(/\w+|[^]/g) ?? [''];
  const index = where % tokens.length;
  return tokens.toSpliced(index, 1, ...textEdits[edit](tokens[index], { token, other: at(tokens, from) })).join('');
}

/** `tokens` are those of the language. */
export function mutatedText(valid: fc.Arbitrary<string>, tokens: readonly string[]) {
  const token = fc.oneof(fc.constantFrom(...tokens), anyText, fc.constantFrom(...awkwardNumbers));
  return fc.tuple(valid, edits(textEdits, { token })).map(([text, list]) => list.reduce(editText, text));
}
