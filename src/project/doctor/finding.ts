export interface Finding {
  /** A problem stops something from working. A difference from Hasura may not matter. Advice is optional. */
  readonly level: 'problem' | 'difference' | 'advice';
  readonly message: string;
}

export const problem = (message: string): Finding => ({ level: 'problem', message });
export const difference = (message: string): Finding => ({ level: 'difference', message });
export const advice = (message: string): Finding => ({ level: 'advice', message });

const NAMES_SHOWN = 12;

export function listed(names: readonly string[]): string {
  const more = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
