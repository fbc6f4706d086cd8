import type { RemoteValue } from './value.js';

interface Named {
  readonly name: string;
}

/** Names for the parts of a schema, by the remote's own spelling. A type goes by its bare name. */
export const coordinates = {
  /** A field, an input field, an enum's value, or a union's member. */
  member: (type: Named, member: Named): string => `${type.name}.${member.name}`,
  argument: (owner: string, argument: Named): string => `${owner}(${argument.name}:)`,
  implementation: (type: Named, implemented: Named): string => `${type.name}&${implemented.name}`,
  directive: ({ name }: Named): string => `@${name}`,
  root: (operation: string): string => `schema ${operation}`,
};

/** What one role may use of a remote schema, by coordinate. */
export interface Grant {
  readonly shown: ReadonlySet<string> | 'everything';
  /** The arguments and input fields that we fill in. None of them is shown. */
  readonly presets: ReadonlyMap<string, RemoteValue>;
}

export const fullGrant: Grant = { shown: 'everything', presets: new Map() };

export const shows = ({ shown }: Grant, coordinate: string): boolean => shown === 'everything' || shown.has(coordinate);

/** Whether a value may be sent there at all: by the client, or as a preset. */
export const mentions = (grant: Grant, coordinate: string): boolean =>
  shows(grant, coordinate) || grant.presets.has(coordinate);
