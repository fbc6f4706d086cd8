import { numberFromText } from '../json/parse.js';
import type { JsonValue } from '../json/value.js';
import { LIMITS } from './limits.js';
import { Scanner } from './scanner.js';
import type { Branch, Expression, Operation, Operator, Step, Term } from './syntax.js';

const word = (choices: string): RegExp => new RegExp(`(?:${choices})(?![\\p{L}\\p{N}_$-])`, 'uy');

const [IF, ELIF, ELSE, END, RANGE, IN] = [
  word('if'),
  word('elif'),
  word('else'),
  word('end'),
  word('range'),
  word('in'),
];
const BLOCK_BOUNDARY = word('elif|else|end');
const CONSTANT = word('true|false|null');
// Hyphens belong to names, so that `$.session.x-hasura-role` is one path.
const NAME = /[\p{L}_$][\p{L}\p{N}_$-]*/uy;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const QUOTED_KEY = /'[^']*'/y;
const ARGUMENT_START = /[\p{L}\d_$"[{-]/uy;
const OPTIONAL_MARK = /\?(?!\?(?!\?))/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const PLAIN_TEXT = /[^"\\{]+/y;

/** From the loosest to the tightest. */
const OPERATORS: readonly RegExp[] = [/\?\?/y, /\|\|/y, /&&/y, new RegExp(`[=!]=|[<>]=?|${IN.source}`, 'uy')];

class Parser extends Scanner {
  #depth = 0;

  template(): Expression {
    const expression = this.#expression();
    if (this.skipBlanks() < this.text.length) this.unexpected('the end of the template');
    return expression;
  }

  /** The inside of a string: up to the closing quote, or to the end when there are no quotes around it. */
  interpolated(quoted: boolean): Expression {
    const start = this.offset;
    const parts: Expression[] = [];
    let plain = '';
    const endPlain = (): void => {
      if (plain !== '') parts.push(this.#literal(start, plain));
      plain = '';
    };
    while (quoted ? !this.takeHere('"') : this.offset < this.text.length) {
      if (this.text.startsWith('{{', this.offset)) {
        endPlain();
        parts.push(this.#nested(() => this.#atom()));
      } else plain += this.#characters();
    }
    if (parts.length === 0) return this.#literal(start, plain);
    endPlain();
    return this.#spanning(start, { kind: 'text', parts });
  }

  #characters(): string {
    if (this.takeHere('\\{')) return '{';
    const escape = this.takeHere(ESCAPE);
    if (escape) return JSON.parse(`"${escape}"`) as string;
    if (this.offset === this.text.length) this.unexpected(`'"'`);
    return this.takeHere(PLAIN_TEXT) ?? this.takeHere(/["{]/y) ?? this.fail('Unknown escape sequence.');
  }

  #spanning(start: number, term: Term): Expression {
    return Object.assign(term, { start, end: this.offset });
  }

  #literal(start: number, value: JsonValue): Expression {
    return this.#spanning(start, { kind: 'literal', value });
  }

  #nested(parse: () => Expression): Expression {
    if (++this.#depth > LIMITS.templateNesting) {
      this.fail(`The template nests deeper than the limit of ${LIMITS.templateNesting} levels.`, 'Limit Error');
    }
    const expression = parse();
    this.#depth--;
    return expression;
  }

  #expression(): Expression {
    return this.#nested(() => this.#operations(0));
  }

  #operations(level: number): Expression {
    const pattern = OPERATORS[level];
    if (!pattern) return this.#path();
    const first = this.#operations(level + 1);
    const rest: Operation[] = [];
    for (let operator = this.take(pattern); operator; operator = this.take(pattern)) {
      rest.push({ operator: operator as Operator, operand: this.#operations(level + 1) });
    }
    return rest.length === 0 ? first : this.#spanning(first.start, { kind: 'operations', first, rest });
  }

  #path(): Expression {
    const root = this.#atom();
    const steps: Step[] = [];
    let optional = root.kind === 'variable' && root.optional;
    for (;;) {
      if (this.take(OPTIONAL_MARK)) optional = true;
      const key = this.#key();
      if (!key) break;
      steps.push({ key, optional, end: this.offset });
    }
    // A closing `?`, as in `a.b?`, makes the last step optional.
    const last = steps.pop();
    return last ? this.#spanning(root.start, { kind: 'path', root, steps: [...steps, { ...last, optional }] }) : root;
  }

  #key(): Expression | undefined {
    const start = this.offset;
    if (this.take('.')) return this.#literal(start, this.expect(NAME, 'a field name'));
    if (!this.take('[')) return undefined;
    const quoted = this.take(QUOTED_KEY);
    const key = quoted ? this.#literal(start, quoted.slice(1, -1)) : this.#expression();
    this.expect(']');
    return key;
  }

  #atom(): Expression {
    const start = this.skipBlanks();
    if (this.take('{{', IF)) return this.#spanning(start, this.#conditional());
    if (this.take('{{', RANGE)) return this.#spanning(start, this.#range());
    if (this.sees('{{', BLOCK_BOUNDARY)) this.unexpected('a value');
    if (this.take('{{')) return this.#closedBy('}}');
    if (this.take('(')) return this.#closedBy(')');
    if (this.take('"')) return this.interpolated(true);
    if (this.take('['))
      return this.#spanning(start, { kind: 'array', items: this.#list(']', () => this.#expression()) });
    if (this.take('{'))
      return this.#spanning(start, { kind: 'object', members: this.#list('}', () => this.#member()) });
    const number = this.take(NUMBER);
    if (number) return this.#literal(start, numberFromText(number));
    const constant = this.take(CONSTANT);
    if (constant) return this.#literal(start, constant === 'null' ? null : constant === 'true');
    return this.#spanning(start, this.#variableOrCall(this.expect(NAME, 'a value')));
  }

  #closedBy(closer: string): Expression {
    const expression = this.#expression();
    this.expect(closer);
    return expression;
  }

  #list<Item>(closer: string, item: () => Item): Item[] {
    if (this.take(closer)) return [];
    const items = [item()];
    // Kriti allows a comma after an object's last member, but not after an array's.
    while (this.take(',') && !(closer === '}' && this.sees(closer))) items.push(item());
    this.expect(closer, `',' or '${closer}'`);
    return items;
  }

  #member(): [Expression, Expression] {
    this.expect('"', 'a key in double quotes');
    const key = this.interpolated(true);
    this.expect(':');
    return [key, this.#expression()];
  }

  /** A function's argument follows in parentheses, or after a space as in `not $.done`. */
  #variableOrCall(name: string): Term {
    if (this.take('(')) return { kind: 'call', name, argument: this.#closedBy(')') };
    const mayBeCall = !name.startsWith('$') && /\s/.test(this.text.charAt(this.offset));
    if (mayBeCall && this.sees(ARGUMENT_START) && !this.sees(IN) && !this.sees('{{', BLOCK_BOUNDARY)) {
      return { kind: 'call', name, argument: this.#nested(() => this.#path()) };
    }
    return { kind: 'variable', name, optional: this.take(OPTIONAL_MARK) !== undefined };
  }

  #tag(keyword: RegExp, name: string): void {
    if (!this.take('{{', keyword, '}}')) this.unexpected(`'{{ ${name} }}'`);
  }

  #conditional(): Term {
    const branches: Branch[] = [];
    do branches.push({ condition: this.#closedBy('}}'), result: this.#expression() });
    while (this.take('{{', ELIF));
    this.#tag(ELSE, 'else');
    const otherwise = this.#expression();
    this.#tag(END, 'end');
    return { kind: 'if', branches, otherwise };
  }

  #range(): Term {
    const index = this.expect(NAME, 'a name for the index');
    this.expect(',');
    const item = this.expect(NAME, 'a name for the item');
    this.expect(':=');
    const list = this.#closedBy('}}');
    const body = this.#expression();
    this.#tag(END, 'end');
    return { kind: 'range', index, item, list, body };
  }
}

function parserOf(text: string): Parser {
  const parser = new Parser(text);
  if (text.length > LIMITS.templateCharacters) {
    parser.fail(`The template is longer than the limit of ${LIMITS.templateCharacters} characters.`, 'Limit Error');
  }
  return parser;
}

export const parseTemplate = (text: string): Expression => parserOf(text).template();

export const parseText = (text: string): Expression => parserOf(text).interpolated(false);
