import type { JsonValue } from '../json/value.js';
import type { Span } from './error.js';

export type Comparison = '==' | '!=' | '<' | '<=' | '>' | '>=';
export type Operator = '??' | '||' | '&&' | 'in' | Comparison;

/** One step of a path. Every step after a `?` is optional. */
export interface Step {
  readonly key: Expression;
  readonly optional: boolean;
  readonly end: number;
}

export interface Branch {
  readonly condition: Expression;
  readonly result: Expression;
}

export interface Operation {
  readonly operator: Operator;
  readonly operand: Expression;
}

export type Term =
  | { readonly kind: 'literal'; readonly value: JsonValue }
  | { readonly kind: 'text'; readonly parts: readonly Expression[] }
  | { readonly kind: 'array'; readonly items: readonly Expression[] }
  | { readonly kind: 'object'; readonly members: readonly (readonly [Expression, Expression])[] }
  | { readonly kind: 'variable'; readonly name: string; readonly optional: boolean }
  | { readonly kind: 'path'; readonly root: Expression; readonly steps: readonly Step[] }
  | { readonly kind: 'call'; readonly name: string; readonly argument: Expression }
  | { readonly kind: 'operations'; readonly first: Expression; readonly rest: readonly Operation[] }
  | { readonly kind: 'if'; readonly branches: readonly Branch[]; readonly otherwise: Expression }
  | {
      readonly kind: 'range';
      readonly index: string;
      readonly item: string;
      readonly list: Expression;
      readonly body: Expression;
    };

export type Expression = Term & Span;
