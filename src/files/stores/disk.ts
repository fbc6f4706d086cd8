import { access, constants, mkdir, open, rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { messageOf } from '../../errors/rowcast-error.js';
import { StartupError } from '../../errors/startup-error.js';
import type { ByteRange, Incoming, Store } from './store.js';

async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder this way.
  if (process.platform === 'win32') return;
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}

export class DiskStore implements Store {
  private constructor(private readonly root: string) {}

  static async open(directory: string): Promise<DiskStore> {
    const root = resolve(directory);
    try {
      await mkdir(root, { recursive: true });
      await access(root, constants.R_OK | constants.W_OK);
    } catch (error) {
      throw new StartupError(`cannot keep files in ${root}: ${messageOf(error)}`);
    }
    return new DiskStore(root);
  }

  async write(key: string, { chunks }: Incoming): Promise<void> {
    const path = join(this.root, key);
    if ((await mkdir(dirname(path), { recursive: true })) !== undefined) await syncFolder(this.root);
    const file = await open(path, 'wx', 0o600);
    try {
      await writeFile(file, chunks);
      await file.sync();
    } finally {
      await file.close();
    }
    await syncFolder(dirname(path));
  }

  /** An open file can be read to its end even if it is removed meanwhile. */
  async read(key: string, range?: ByteRange): Promise<Readable | undefined> {
    try {
      return (await open(join(this.root, key))).createReadStream(range);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }

  remove(key: string): Promise<void> {
    return rm(join(this.root, key), { force: true });
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
