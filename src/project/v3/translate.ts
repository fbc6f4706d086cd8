import { isDeepStrictEqual } from 'node:util';
import { ADMIN_ROLE } from '../../auth/identity.js';
import { RowcastError } from '../../errors/rowcast-error.js';
import type { JsonObject, JsonValue } from '../../json/value.js';
import { errorAt, inPlaceOf, placeOf, writtenAt } from '../files/place.js';
import { objectIn, objectsIn, sourcesIn, textIn } from '../metadata/json.js';
import { commandGrant, commandTarget } from './commands.js';
import type { Grant } from './grant.js';
import { Hml } from './hml.js';
import { modelGrant } from './models.js';
import { Tracked, type Target } from './tracked.js';

const kinds = [
  {
    kind: 'ModelPermissions',
    grantFor: modelGrant,
    targetOf: (name: string, tracked: Tracked) => tracked.model(name).target,
  },
  {
    kind: 'CommandPermissions',
    grantFor: commandGrant,
    targetOf: (name: string, tracked: Tracked) => commandTarget(name, tracked).target,
  },
];

interface Translation {
  readonly grants: ReadonlyMap<JsonObject, Grant[]>;
  /** Functions that only the roles granted here may call. */
  readonly guarded: ReadonlySet<JsonObject>;
  readonly problems: readonly string[];
}

const isSameSlot = (first: Grant, second: Grant): boolean =>
  first.list === second.list && first.entry.role === second.entry.role;

function narrowsAdmin({ select, allowExecution, argumentPresets }: JsonObject): boolean {
  const { filter, argumentPresets: selectPresets } = objectIn(select);
  return Boolean(filter) || allowExecution === false || objectsIn(argumentPresets ?? selectPresets).length > 0;
}

function translate(metadata: JsonObject, hml: Hml): Translation {
  const tracked = new Tracked(metadata, hml);
  const candidates = new Map<JsonObject, Grant[]>();
  const guarded = new Set<JsonObject>();
  const problems: string[] = [];
  function attempt<Result>(written: JsonObject, subject: string, work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof RowcastError)) throw error;
      problems.push(`${placeOf(written) ?? ''}: ${subject} grant nothing: ${error.message}`);
      return undefined;
    }
  }

  for (const { kind, grantFor, targetOf } of kinds) {
    for (const [name, definition] of hml.all(kind)) {
      const target: Target | undefined = attempt(definition, `the ${kind} of "${name}"`, () => targetOf(name, tracked));
      if (!target) continue;
      if (target.kind === 'function') guarded.add(target.entry);
      const entries = Hml.entriesOf(definition);
      if (!entries)
        problems.push(
          `${placeOf(definition) ?? ''}: the ${kind} of "${name}" grant nothing: they are not a list of roles`,
        );
      for (const written of entries ?? []) {
        const place = placeOf(written) ?? '';
        if (written.role === ADMIN_ROLE) {
          if (narrowsAdmin(written))
            problems.push(`${place}: the role "admin" cannot be restricted, and keeps full access`);
          continue;
        }
        const grant = attempt(written, `the ${kind} of "${name}" for "${textIn(written.role)}"`, () =>
          grantFor(name, written, tracked),
        );
        if (!grant) continue;
        writtenAt(grant.entry, place);
        candidates.set(target.entry, [...(candidates.get(target.entry) ?? []), grant]);
      }
    }
  }

  // Two models or commands can stand for one table, which has a single permission of each kind for a role.
  const agreed = (all: Grant[]): Grant[] =>
    all.filter((grant) => {
      const rivals = all.filter((other) => isSameSlot(grant, other));
      const other = rivals.find(({ entry }) => !isDeepStrictEqual(entry, grant.entry));
      if (other)
        problems.push(
          `${placeOf(grant.entry) ?? ''}: this grants nothing: it differs from ${placeOf(other.entry) ?? ''} for the same ${grant.target.kind}`,
        );
      return !other && rivals[0] === grant;
    });
  return { grants: new Map([...candidates].map(([entry, all]) => [entry, agreed(all)])), guarded, problems };
}

/** The metadata with each table, function and action passed through `change`. */
function mapEntries(metadata: JsonObject, change: (entry: JsonObject) => JsonObject): JsonObject {
  const mapList = (list: JsonValue | undefined, map: (item: JsonObject) => JsonObject): JsonValue | undefined =>
    Array.isArray(list) && objectsIn(list).length === list.length ? inPlaceOf(list, objectsIn(list).map(map)) : list;
  const mapSource = (source: JsonObject): JsonObject =>
    inPlaceOf(source, {
      ...source,
      tables: mapList(source.tables, change),
      functions: mapList(source.functions, change),
    });
  const tracked = sourcesIn(metadata).includes(metadata)
    ? mapSource(metadata)
    : { sources: mapList(metadata.sources, mapSource) };
  return inPlaceOf(metadata, { ...metadata, ...tracked, actions: mapList(metadata.actions, change) });
}

/** Adds the permissions in a project's `.hml` files to its metadata. `problems` names those that grant nothing. */
export function addV3Permissions(
  metadata: JsonObject,
  root: string,
): { metadata: JsonObject; problems: readonly string[] } {
  const { grants, guarded, problems } = translate(metadata, new Hml(root));
  const changed = mapEntries(metadata, (original) => {
    const entry = inPlaceOf(original, { ...original });
    if (guarded.has(original)) entry.configuration = { ...objectIn(entry.configuration), infer_permissions: false };
    for (const grant of grants.get(original) ?? []) {
      const listed = objectsIn(entry[grant.list]);
      const rival = listed.find(({ role }) => role === grant.entry.role);
      if (rival)
        throw errorAt(
          placeOf(grant.entry),
          `this permission is also defined at ${placeOf(rival) ?? ''}; keep one of them`,
        );
      entry[grant.list] = [...listed, grant.entry];
    }
    return entry;
  });
  return { metadata: changed, problems };
}

/** Leaves out of an export what the `.hml` files define, so that each permission stays written in one place. */
export function withoutV3Permissions(metadata: JsonObject, root: string): JsonObject {
  const { grants } = translate(metadata, new Hml(root));
  return mapEntries(metadata, (original) => {
    const entry = { ...original };
    for (const grant of grants.get(original) ?? []) {
      const others = objectsIn(entry[grant.list]).filter(({ role }) => role !== grant.entry.role);
      entry[grant.list] = others.length > 0 ? others : undefined;
    }
    return entry;
  });
}
