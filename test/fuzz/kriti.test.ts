import fc from 'fast-check';
import { expect } from 'vitest';
import { parseJson } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { KritiError } from '../../src/kriti/error.js';
import { standardFunctions } from '../../src/kriti/functions.js';
import { compileTemplate, compileText } from '../../src/kriti/template.js';
import { anyScalar, anyText, anyValue, asText, mutatedText } from './mutations.js';
import { fuzz, outcomeOf } from './support.js';

const operators = ['??', '||', '&&', 'in', '==', '!=', '<', '<=', '>', '>='];
const functions = [...Object.keys(standardFunctions), 'constructor'];
const tokens = [
  ...['{{', '}}', '[', ']', '{', '}', '(', ')', '"', "'", ',', ':', ':=', '?', '.', '\\u', '\\{', '#', ' ', 'not '],
  ...['{{ if ', '{{ elif ', '{{ else }}', '{{ end }}', '{{ range i, x := ', ...operators],
];

const body = parseJson('{"list":[1,"a",null,[2],{"b":1e400}],"text":"aß😀","yes":true,"big":9007199254740993}');
const paths = ['$.list', '$.list[4]', '$.text', '$.yes', '$.big', '$', '$any', '$?.no', 'x', 'i', "$['__proto__']"];

const { template } = fc.letrec((tie) => {
  const part = tie('template');
  const few = (item) => fc.array(item, { maxLength: 3 }).map((items) => items.join(', '));
  const form = (write, ...parts) => fc.tuple(...parts).map((written) => write(...written));
  return {
    template: fc.oneof(
      { maxDepth: 4, depthSize: 'medium' },
      fc.oneof(asText(anyScalar), fc.constantFrom(...paths)),
      form((items) => `[${items}]`, few(part)),
      form((members) => `{ ${members} }`, few(form((key, value) => `${key}: ${value}`, asText(anyText), part))),
      form((inner) => `"a{{ ${inner} }}b"`, part),
      form((root, key, mark) => `(${root})${mark}[${key}]`, part, part, fc.constantFrom('', '?')),
      form((name, argument) => `${name}(${argument})`, fc.constantFrom(...functions), part),
      form((left, operator, right) => `(${left} ${operator} ${right})`, part, fc.constantFrom(...operators), part),
      form((test, yes, no) => `{{ if ${test} == true }} ${yes} {{ else }} ${no} {{ end }}`, part, part, part),
      form(
        (list, each) => `{{ range i, x := ${list} }} ${each} {{ end }}`,
        fc.oneof(fc.constant('$.list'), part),
        part,
      ),
    ),
  };
});

const evaluateWith =
  (compile) =>
  ([source, value]) =>
    outcomeOf(() => {
      const result = compile(source)({ variables: { $: body, $any: value } });
      expect(() => JSON.parse(stringifyJson(result))).not.toThrow();
    }, KritiError);

const text = template.map((inner) => `/path/{{ ${inner} }}?a=\\u00e9`);

fuzz('generated templates', fc.tuple(template, anyValue), 1000, evaluateWith(compileTemplate));
fuzz('damaged templates', fc.tuple(mutatedText(template, tokens), anyValue), 1000, evaluateWith(compileTemplate));
fuzz('damaged templates for text', fc.tuple(mutatedText(text, tokens), anyValue), 500, evaluateWith(compileText));
