import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseJson } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { KritiError } from '../../src/kriti/error.js';
import { LIMITS } from '../../src/kriti/limits.js';
import { compileTemplate, compileText } from '../../src/kriti/template.js';

const data = parseJson(`{
  "name": "Ada", "tags": ["a", "b"], "nothing": null, "done": false, "key": "name",
  "session": { "x-hasura-role": "user" }, "big": 9007199254740993, "rows": [{ "id": 1 }, { "id": 2 }]
}`);

const render = (template: string, $ = data) => stringifyJson(compileTemplate(template)({ variables: { $ } }));

function faultOf(template: string, $ = data) {
  try {
    render(template, $);
  } catch (error) {
    if (error instanceof KritiError) return error;
    throw error;
  }
  throw new Error('the template was accepted');
}

describe('values and paths', () => {
  test.for([
    ['{"a": {"b": {{ $.name }}}}', '{"a":{"b":"Ada"}}'],
    ['{{{"a": {"b": 1}}}}', '{"a":{"b":1}}'],
    ['{ "a": 1, }', '{"a":1}'],
    ['{ "{{ $.name }}": 1 }', '{"Ada":1}'],
    ['# a comment\r\n[1, # another\r\n "#2"]', '[1,"#2"]'],
    ['"{{ $.name }} has {{ $.tags }}, {{ $.nothing }}"', String.raw`"Ada has [\"a\",\"b\"], null"`],
    [String.raw`"\{{ kept }} { \u00e9\n"`, String.raw`"{{ kept }} { é\n"`],
    ['{{ $.session.x-hasura-role }}', '"user"'],
    [`[{{ $['name'] }}, {{ $["name"] }}, {{ $[$.key] }}, {{ $.rows[1].id }}]`, '["Ada","Ada","Ada",2]'],
    [
      `[{{ $?.no.such[0] }}, {{ $.tags?[5] }}, {{ $.nothing?['x'] }}, {{ $.no? }}, {{ $x? }}]`,
      '[null,null,null,null,null]',
    ],
    ['[{{ $?.no ?? 1 }}, {{ $.done ?? 1 }}, {{ $.nothing??2 }}, {{ $x???3 }}]', '[1,false,2,3]'],
    ['[{{ $?.constructor }}, {{ $.tags?.length }}]', '[null,null]'],
    ['{"__proto__": {"a": 1}}', '{"__proto__":{"a":1}}'],
  ])('%j', ([template, expected]) => expect(render(template)).toBe(expected));

  test('any JSON is a template for itself', () => {
    const plain = fc.jsonValue().map((value) => JSON.stringify(value));
    fc.assert(
      fc.property(plain, (text) => {
        fc.pre(!text.includes('{{'));
        expect(render(text)).toBe(stringifyJson(parseJson(text)));
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  test('data is never read as a template', () => {
    expect(render('"{{ $ }}"', '{{ $secret }}", "x')).toBe(String.raw`"{{ $secret }}\", \"x"`);
  });

  test('a text template needs no quotes and may hold them', () => {
    expect(compileText('say "{{ concat(["h", $]) }}"')({ variables: { $: 'i' } })).toBe('say "hi"');
  });
});

describe('operators and blocks', () => {
  test.for([
    ['{{ true || false && false }}', 'true'],
    ['{{ $.nothing != null && $.nothing.x }}', 'false'],
    ['[{{ 2 < 10 }}, {{ "2" < "10" }}, {{ 1 <= 1.0 }}, {{ 1 >= 2 }}, {{ 1 == "1" }}]', '[true,false,true,false,false]'],
    ['{{ {"a": 1, "b": [2]} == {"b": [2], "a": 1} }}', 'true'],
    ['[{{ "a" in $.tags }}, {{ "nothing" in $ }}, {{ "toString" in $ }}]', '[true,true,false]'],
    ['{{ not $.done && true }}', 'true'],
    ["{{ escapeUri $['name'] }}", '"Ada"'],
    ['{{ if $.done }} 1 {{ elif false }} 2 {{ elif true }} 3 {{ else }} 4 {{ end }}', '3'],
    ['{{ range i, x := $.tags }} {{ range _, x := [i] }} x {{ end }} {{ end }}', '[[0],[1]]'],
    ['{{ range index, ending := $.tags }} {{ ending }} {{ end }}', '["a","b"]'],
    ['"{{ if $.done }} "yes" {{ else }} "no" {{ end }}!"', '"no!"'],
  ])('%j', ([template, expected]) => expect(render(template)).toBe(expected));

  test('big numbers keep every digit when copied, written as text and compared', () => {
    const template = '[{{ $.big }}, "{{ $.big }}", 0.10000000000000000001, {{ $.big > 9007199254740992 }}]';
    expect(render(template)).toBe('[9007199254740993,"9007199254740993",0.10000000000000000001,true]');
  });
});

describe('functions', () => {
  test.for([
    ['[empty(""), empty([1]), empty({}), empty(0.0000000000000000000000), empty(null)]', '[true,false,true,true,true]'],
    ['[size("a😀"), size([1]), size({"a": 1}), size(7), size(true), size(null)]', '[2,1,1,7,1,0]'],
    ['[inverse("a😀"), inverse([1, 2]), inverse(4), inverse(true), inverse(null)]', '["😀a",[2,1],0.25,false,null]'],
    ['[head("😀a"), head([1, 2]), tail("😀a"), tail([1, 2]), tail([])]', '["😀",1,"a",[2],[]]'],
    [
      '[toLower("AÉ"), toUpper("aé"), toTitle("aDA o’NEIL"), toCaseFold("Straße")]',
      '["aé","AÉ","Ada O’neil","strasse"]',
    ],
    ['[fromPairs([["a", 1]]), toPairs({"a": 1}), removeNulls([null, 0])]', '[{"a":1},[["a",1]],[0]]'],
    [
      '[concat([[1], [[2]]]), concat(["a", "b"]), concat([{"a": 1}, {"a": 2}]), concat([])]',
      '[[1,[2]],"ab",{"a":2},[]]',
    ],
    [String.raw`escapeUri("a b/é!'\ud800")`, '"a%20b%2F%C3%A9%21%27%EF%BF%BD"'],
  ])('%j', ([template, expected]) => expect(render(`{{ ${template} }}`)).toBe(expected));

  test.for([
    'empty(true)',
    'head([])',
    'tail(1)',
    'toLower(1)',
    'inverse(0)',
    'fromPairs([[1, 2]])',
    'concat(["a", 1])',
  ])('refuses %s', (call) => expect(faultOf(`{{ ${call} }}`).kind).toBe('Function Error'));
});

describe('errors', () => {
  test.for<[string, string, number, number, string]>([
    ['{\n  "a": {{ $.nope }}\n}', 'Attribute Error', 2, 11, "'Object' has no attribute 'nope'."],
    ['{{ $.tags[2] }}', 'Index Error', 1, 4, "'Array' has no index 2."],
    ['{{ nope }}', 'Name Error', 1, 4, "Variable 'nope' not in scope"],
    ['{{ constructor(1) }}', 'Name Error', 1, 4, "Variable 'constructor' not in scope"],
    ['{{ if $.name }} 1 {{ else }} 2 {{ end }}', 'Type Error', 1, 7, 'Expected a boolean, but found String.'],
    ['{{ if true }} 1 {{ end }}', 'Parse Error', 1, 17, "Unexpected token '{'; expected '{{ else }}'."],
    ['[1,\n]', 'Parse Error', 2, 1, "Unexpected token ']'; expected a value."],
    ['"open', 'Parse Error', 1, 6, `Unexpected end of template; expected '"'.`],
    ['"\\q"', 'Parse Error', 1, 2, 'Unknown escape sequence.'],
  ])('%j', ([template, kind, line, column, message]) => {
    expect(faultOf(template)).toMatchObject({ kind, message, start: { line, column } });
  });

  test('any text either runs or fails with a position', () => {
    const pieces = '{{ }} { } [ ] ( ) " \\ , : := ? ?? . $ x if else end range not in == 1 #'.split(' ');
    const templates = fc.array(fc.constantFrom(...pieces, ' ', '\n'), { maxLength: 14 }).map((parts) => parts.join(''));
    const outcome = (template: string) => {
      try {
        return typeof render(template) === 'string';
      } catch (error) {
        return error instanceof KritiError && error.start.line >= 1;
      }
    };
    fc.assert(fc.property(templates, outcome), { seed: 1, numRuns: 3000 });
  });
});

describe('limits', () => {
  const loops = (count: number, body: string) =>
    '{{ range _, x := $ }}'.repeat(count) + body + '{{ end }}'.repeat(count);
  const hundred = Array.from({ length: 100 }, (_, index) => index);
  const doubling = (step: string, last: string) =>
    `{{ range _, x := ["ab"] }}${`{{ range _, x := [${step}] }}`.repeat(50)}${last}${'{{ end }}'.repeat(51)}`;

  test.for<[string, string, unknown, number]>([
    ['a long template', `"${'a'.repeat(LIMITS.templateCharacters)}"`, null, LIMITS.templateCharacters],
    ['nested arrays', '['.repeat(100_000), null, LIMITS.templateNesting],
    ['nested strings', '"{{'.repeat(100_000), null, LIMITS.templateNesting],
    ['nested calls', 'not '.repeat(100_000), null, LIMITS.templateNesting],
    ['nested loops', loops(6, '1'), hundred, LIMITS.steps],
    ['a value repeated by loops', loops(2, '{{ $ }}'), hundred.map(() => 'a'.repeat(1000)), LIMITS.characters],
    ['a string that doubles', doubling('"{{x}}{{x}}"', '1'), null, LIMITS.characters],
    ['an array that doubles', doubling('[x, x]', 'x'), null, LIMITS.characters],
    ['comparing an array that doubled', doubling('[x, x]', '{{ x == x }}'), null, LIMITS.steps],
    ['deeply nested data', '{{ $ }}', JSON.parse('['.repeat(5000) + ']'.repeat(5000)), LIMITS.valueNesting],
  ])('refuses %s and names the limit', ([, template, $, limit]) => {
    expect(faultOf(template, $)).toMatchObject({ kind: 'Limit Error', message: expect.stringContaining(`${limit}`) });
  });

  test('long chains and long lists are not nesting', () => {
    expect(render(`{{ ${'null ?? '.repeat(20_000)}1 }}`)).toBe('1');
    expect(render(`{{ $?${'.a'.repeat(20_000)} }}`)).toBe('null');
    const rows = Array.from({ length: 100_000 }, (_, id) => ({ id }));
    expect(render('{{ range _, row := $ }} {"id": {{ row.id }}} {{ end }}', rows)).toBe(JSON.stringify(rows));
  });
});
