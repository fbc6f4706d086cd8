import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';

/** A path in the folder of outside material that lies beside the repository. */
export const sharedPath = (path: string) => fileURLToPath(new URL(`../../../shared/${path}`, import.meta.url));

export function readShared(path: string): string {
  const bytes = readFileSync(sharedPath(path));
  return String(path.endsWith('.gz') ? gunzipSync(bytes) : bytes);
}
