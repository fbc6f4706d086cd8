import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Layout } from './project.js';
import { hmlFiles } from './v3/hml.js';

const INTERVAL_MS = 250;
const MAX_SHARE_OF_TIME = 0.05;

function stampsUnder(path: string): string[] {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return [`${path} ${stats?.mtimeMs ?? ''} ${stats?.size ?? ''}`];
  return readdirSync(path).flatMap((name) => (name.startsWith('.') ? [] : stampsUnder(join(path, name))));
}

/** Changes whenever one of the files that a deployment reads does. */
export function fingerprintOf({ root, metadata, migrations }: Layout): string {
  try {
    return [metadata ?? [], migrations ?? [], hmlFiles(root)].flat().flatMap(stampsUnder).join('\n');
  } catch {
    // A folder went away while it was being read.
    return '';
  }
}

/**
 * Calls `onChange` once the files differ from `applied` and have settled, until `signal` aborts. It polls, since
 * file events do not cross every container's mount, and are lost when an editor or git replaces a folder.
 */
export async function watchProject(
  layout: Layout,
  applied: string,
  onChange: () => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  let [previous, pause] = [applied, INTERVAL_MS];
  while (await sleep(pause, true, { signal }).catch(() => false)) {
    const start = performance.now();
    const current = fingerprintOf(layout);
    pause = Math.max(INTERVAL_MS, (performance.now() - start) / MAX_SHARE_OF_TIME);
    if (current === previous && current !== applied) {
      applied = current;
      await onChange();
    }
    previous = current;
  }
}
