import type { Effect } from '../plan/operation-plan.js';
import { compileRead } from '../sql/statement.js';
import type { Mutator } from './mutate.js';
import { runForJson } from './run-statement.js';

/** Runs one source's part of a mutation, in order, and gives its JSON. `beforeLast` may hear of its last statement. */
export async function applyEffect(effect: Effect, mutator: Mutator, beforeLast?: () => void): Promise<string> {
  const parts: string[] = [];
  const applyNext = (next: Effect, { length }: readonly unknown[]): Promise<string> =>
    applyEffect(next, mutator, parts.length === length - 1 ? beforeLast : undefined);
  switch (effect.kind) {
    case 'json':
      return effect.text;
    case 'mutation':
      return mutator.run(effect.mutation, beforeLast);
    case 'call':
      beforeLast?.();
      return runForJson(mutator.runner, compileRead(effect.output), mutator.bindings);
    case 'list':
      for (const item of effect.items) parts.push(await applyNext(item, effect.items));
      return `[${parts.join(',')}]`;
    case 'object':
      for (const { key, content } of effect.members)
        parts.push(`${JSON.stringify(key)}:${await applyNext(content, effect.members)}`);
      return `{${parts.join(',')}}`;
  }
}
