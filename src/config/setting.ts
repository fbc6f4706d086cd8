import { messageOf } from '../errors/rowcast-error.js';
import { StartupError } from '../errors/startup-error.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Setting<Value> {
  readonly env: string;
  /** Hasura's flag for it, without the dashes. A flag wins over the variable. */
  readonly flag?: string;
  /** Hasura's flag that turns it off, for a switch that is on by default. */
  readonly offFlag?: string;
  readonly description: string;
  /** Throws with the end of a sentence, such as "must be true or false". It never quotes the text. */
  readonly parse: (text: string) => Value;
  /** The default, written as a user would write it. */
  readonly fallback?: string;
}

export type SettingTable = Readonly<Record<string, Setting<unknown>>>;

export type SettingValues<Table extends SettingTable> = {
  readonly [Key in keyof Table]:
    ReturnType<Table[Key]['parse']> | (Table[Key] extends { fallback: string } ? never : undefined);
};

export const text = (value: string): string => value;

export function boolean(value: string): boolean {
  if (/^(true|t|yes|y|1)$/i.test(value.trim())) return true;
  if (/^(false|f|no|n|0)$/i.test(value.trim())) return false;
  throw new Error('must be true or false');
}

export const integer =
  (least: number, most = Number.MAX_SAFE_INTEGER) =>
  (value: string): number => {
    const number = /^\s*-?\d+\s*$/.test(value) ? Number(value) : Number.NaN;
    if (number >= least && number <= most) return number;
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new Error(`must be a whole number ${range}`);
  };

export const oneOf =
  <const Choice extends string>(...choices: Choice[]) =>
  (value: string): Choice => {
    const choice = choices.find((candidate) => candidate === value.trim().toLowerCase());
    if (choice === undefined) throw new Error(`must be one of ${choices.join(', ')}`);
    return choice;
  };

export const listOf =
  <Item>(parse: (value: string) => Item) =>
  (value: string): readonly Item[] =>
    value
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean)
      .map(parse);

/** `flags` holds the command line's values by flag name. */
export function readSettings<Table extends SettingTable>(
  table: Table,
  environment: Environment,
  flags: Environment = {},
): SettingValues<Table> {
  const read = ({ env, flag, offFlag, parse, fallback }: Setting<unknown>): unknown => {
    if (offFlag !== undefined && flags[offFlag] !== undefined) return false;
    const flagged = flag === undefined ? undefined : flags[flag];
    const value = flagged ?? environment[env] ?? fallback;
    try {
      return value === undefined ? undefined : parse(value);
    } catch (error) {
      throw new StartupError(`${flagged === undefined ? env : `--${flag ?? ''}`} ${messageOf(error)}`);
    }
  };
  const entries = Object.entries(table).map(([key, setting]) => [key, read(setting)]);
  return Object.fromEntries(entries) as SettingValues<Table>;
}
