import { RowcastError } from '../errors/rowcast-error.js';
import { stringifyJson } from '../json/stringify.js';
import { isJsonObject, type JsonValue } from '../json/value.js';
import { KritiError } from '../kriti/error.js';
import { escapeUri } from '../kriti/functions.js';
import { compileTemplate, compileText, type Template } from '../kriti/template.js';
import type { BodyAction } from './transform-schema.js';

export type Field = readonly [name: string, value: string | null];

function explain(error: unknown, part: string): unknown {
  if (!(error instanceof KritiError)) return error;
  const { kind, message, start, end } = error;
  // Hasura counts lines from 0 and columns from 1.
  const source_position = {
    start_line: start.line - 1,
    start_column: start.column,
    end_line: end.line - 1,
    end_column: end.column,
  };
  return new RowcastError('validation-failed', `${part}, line ${start.line}, column ${start.column}: ${message}`, {
    internal: [{ error_code: kind, message, source_position }],
  });
}

/** Compiles a template whose errors, now and when it runs, name the `part` of the transform that holds it. */
function named<Result>(part: string, compile: () => Template<Result>): Template<Result> {
  const explaining = <Value>(work: () => Value): Value => {
    try {
      return work();
    } catch (error) {
      throw explain(error, part);
    }
  };
  const template = explaining(compile);
  return (scope) => explaining(() => template(scope));
}

export const textPart = (part: string, source: string): Template<string> => named(part, () => compileText(source));

/** Names and values are both templates. */
export function fieldsPart(part: string, sources: Readonly<Record<string, string | null>>): Template<Field[]> {
  const fields = Object.entries(sources).map(([name, value]) => ({
    name: textPart(`${part}.${name}`, name),
    value: value === null ? null : textPart(`${part}.${name}`, value),
  }));
  return (scope) => fields.map(({ name, value }) => [name(scope), value && value(scope)]);
}

/** Parameters of a query or a form. A template that gives null is how an optional one is left out. */
export function parametersPart(part: string, sources: Readonly<Record<string, string | null>>): Template<Field[]> {
  const fields = fieldsPart(part, sources);
  const isFixed = Object.values(sources).map((source) => !source?.includes('{{'));
  return (scope) => fields(scope).filter(([, value], index) => value !== 'null' || isFixed[index]);
}

export const encodeFields = (fields: readonly Field[]): string =>
  fields
    .map(([name, value]) => (value === null ? escapeUri(name) : `${escapeUri(name)}=${escapeUri(value)}`))
    .join('&');

export function encodeAsForm(value: JsonValue): string {
  if (!isJsonObject(value)) throw new RowcastError('validation-failed', 'body: only an object can be sent as a form');
  const text = (member: unknown): string => (typeof member === 'string' ? member : stringifyJson(member));
  return encodeFields(Object.entries(value).map(([name, member]) => [name, text(member)]));
}

export type Body =
  | { readonly kind: 'none' }
  | { readonly kind: 'json'; readonly value: JsonValue }
  | { readonly kind: 'form'; readonly text: string };

export function bodyPart(definition: string | BodyAction): Template<Body> {
  const body: BodyAction = typeof definition === 'string' ? { action: 'transform', template: definition } : definition;
  switch (body.action) {
    case 'remove':
      return () => ({ kind: 'none' });
    case 'transform': {
      const template = named('body', () => compileTemplate(body.template));
      return (scope) => ({ kind: 'json', value: template(scope) });
    }
    case 'x_www_form_urlencoded': {
      const fields = parametersPart('body.form_template', body.form_template);
      return (scope) => ({ kind: 'form', text: encodeFields(fields(scope)) });
    }
  }
}
