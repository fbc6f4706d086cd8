import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Environment } from '../config/setting.js';
import type { ProjectSettings } from '../config/settings/project.js';
import { StartupError } from '../errors/startup-error.js';
import { DATABASES_FILE } from './metadata/parts.js';
import { entriesOf } from './migrations/files.js';
import { openProject, type ConfigVersion, type Layout } from './project.js';

/** Folders that come without a config.yaml show their version by their shape. */
function versionOf(metadata: string | undefined, migrations: string | undefined): ConfigVersion {
  if (metadata !== undefined && existsSync(join(metadata, DATABASES_FILE))) return 3;
  return migrations !== undefined && entriesOf(migrations).some((name) => /^\d+_/.test(name)) ? 2 : 3;
}

function existing(folder: string | undefined): string | undefined {
  if (folder === undefined || existsSync(folder)) return folder && resolve(folder);
  throw new StartupError(`there is no folder ${folder} to apply at start`);
}

/** What a server is to apply at start, and its environment with the project's variables. */
export function servedProject(
  settings: ProjectSettings,
  given: Environment,
): { layout: Layout; environment: Environment } {
  const project = settings.projectDirectory === undefined ? undefined : openProject(settings.projectDirectory, given);
  const metadata = existing(settings.metadataDirectory) ?? project?.metadata;
  const migrations = existing(settings.migrationsDirectory) ?? project?.migrations;
  const root = project?.root ?? metadata ?? migrations;
  if (root === undefined) throw new StartupError('--watch needs --project, or a metadata or migrations folder');
  const version = project?.version ?? versionOf(metadata, migrations);
  return { layout: { root, version, metadata, migrations }, environment: project?.environment ?? given };
}
