import { isDeepStrictEqual } from 'node:util';
import { RowcastError } from '../errors/rowcast-error.js';
import type { JsonObject } from '../json/value.js';
import { parseDocument } from '../metadata/document/document.js';
import { applyMetadata, loadMetadata, type Tolerance } from './metadata/apply.js';
import { objectIn, objectsIn, textIn } from './metadata/json.js';
import { sourcesUnder } from './migrations/files.js';
import { ALL_UP } from './migrations/plan.js';
import { SourceMigrations } from './migrations/source-migrations.js';
import type { Layout } from './project.js';
import type { MetadataApi, Reporter } from './server.js';

/** Whether the server lacks one of the sources, connects to it differently, or has nothing tracked in it yet. */
async function needsMetadataFirst(
  api: MetadataApi,
  metadata: JsonObject,
  sources: readonly string[],
): Promise<boolean> {
  const current = parseDocument(await api.metadata('export_metadata'));
  const wanted = parseDocument(metadata, current);
  return sources.some((name) => {
    const [before, after] = [current, wanted].map((document) =>
      document.sources.find((source) => source.name === name),
    );
    if (!after)
      throw new RowcastError('not-exists', `there are migrations for "${name}", but the metadata has no such database`);
    const urls = [before, after].map((source) => source?.configuration.connection_info.database_url);
    return !before?.tables.length || !isDeepStrictEqual(urls[0], urls[1]);
  });
}

/**
 * Applies a project's migrations, then its metadata, so that a server in use never lacks a table that it is told of.
 * Returns a line for each object that is inconsistent afterwards.
 */
export async function deploy(
  api: MetadataApi,
  layout: Layout,
  tolerance: Tolerance,
  reporter: Reporter,
): Promise<string[]> {
  const { root, version, migrations } = layout;
  const metadata = layout.metadata === undefined ? undefined : loadMetadata(layout.metadata, root, reporter).metadata;
  if (migrations !== undefined) {
    const sources = sourcesUnder(migrations, version);
    // Migrations need their source, and may refer to the event log, which metadata brings about.
    if (metadata && sources.length > 0 && (await needsMetadataFirst(api, metadata, sources))) {
      await applyMetadata(api, metadata, 'any');
    }
    for (const name of sources) {
      const source = new SourceMigrations(api, { migrations, version }, name);
      await source.run(await source.plan(ALL_UP), reporter);
    }
  }
  if (!metadata) return [];
  const inconsistencies = await applyMetadata(api, metadata, tolerance);
  reporter.info('metadata applied');
  return inconsistencies;
}

/** The names of the server's sources. */
export async function sourceNames(api: MetadataApi): Promise<string[]> {
  return objectsIn(objectIn(await api.metadata('export_metadata')).sources).map(({ name }) => textIn(name));
}
