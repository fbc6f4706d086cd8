import { RowcastError } from '../../errors/rowcast-error.js';
import { compareVersions, readScripts, type Direction, type Migration } from './files.js';

/** The migrations from one version to another or to the latest, both included. */
export function migrationsBetween(local: readonly Migration[], from: string, to?: string): Migration[] {
  const missing = [from, to].find((wanted) => wanted !== undefined && !local.some(({ version }) => version === wanted));
  if (missing !== undefined) throw new RowcastError('not-found', `the project has no migration ${missing}`);
  const isWithin = ({ version }: Migration): boolean =>
    compareVersions(version, from) >= 0 && (to === undefined || compareVersions(version, to) <= 0);
  const chosen = local.filter(isWithin);
  if (chosen.length < 2) throw new RowcastError('bad-request', 'it takes at least two migrations to squash');
  return chosen;
}

/** The scripts one after the other: upwards in order, downwards in reverse. */
export function squash(migrations: readonly Migration[]): Record<Direction, string> {
  const concatenate = (ordered: readonly Migration[], direction: Direction): string =>
    ordered
      .flatMap((migration) =>
        migration[direction].flatMap(readScripts).map(({ sql }) => {
          const text = sql.trim();
          // The last statement may lack its semicolon, and the last line may be a comment.
          const isClosed = text === '' || /^(?!.*--).*;$/.test(text.slice(text.lastIndexOf('\n') + 1));
          return `-- ${migration.version}_${migration.name}\n${text}${isClosed ? '' : '\n;'}\n`;
        }),
      )
      .join('\n');
  return { up: concatenate(migrations, 'up'), down: concatenate(migrations.toReversed(), 'down') };
}
