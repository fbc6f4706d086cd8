import type { JsonValue } from '../json/value.js';
import { Evaluation, type Scope } from './evaluate.js';
import { parseTemplate, parseText } from './parser.js';

export type { Scope };

/** Reading a template and running one both throw KritiError. */
export type Template<Result = JsonValue> = (scope: Scope) => Result;

/** A template for a JSON value. */
export function compileTemplate(source: string): Template {
  const expression = parseTemplate(source);
  return (scope) => new Evaluation(source, scope).result(expression);
}

/** A template for text such as a URL: the inside of a Kriti string, without the quotes. */
export function compileText(source: string): Template<string> {
  const expression = parseText(source);
  return (scope) => new Evaluation(source, scope).result(expression) as string;
}
