import { useSearchParams } from 'react-router';

interface Option {
  readonly value: string;
}

/** Parameters of the view's URL. An empty one is left out. */
export function useUrlState() {
  const [parameters, setParameters] = useSearchParams();
  const changed = (changes: Readonly<Record<string, string>>): URLSearchParams => {
    const entries = Object.entries({ ...Object.fromEntries(parameters), ...changes });
    return new URLSearchParams(entries.filter(([, value]) => value !== ''));
  };
  const get = (name: string): string => parameters.get(name) ?? '';
  return {
    get,
    /** The option that the URL names, or else the first. */
    oneOf: <Options extends readonly [Option, ...Option[]]>(name: string, options: Options): Options[number] =>
      options.find(({ value }) => value === get(name)) ?? options[0],
    set: (changes: Readonly<Record<string, string>>) => setParameters(changed(changes), { replace: true }),
    linkTo: (changes: Readonly<Record<string, string>>) => ({ search: `?${changed(changes).toString()}` }),
  };
}
