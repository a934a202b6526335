import { fstatSync } from 'node:fs';
import { readlink, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { LocalFile } from './local-file.js';

/** Where `path` leads, as far as it exists. */
export async function resolveExisting(path: string): Promise<string> {
  const parent = dirname(path);
  return realpath(path).catch(async () =>
    parent === path ? path : join(await resolveExisting(parent), basename(path)),
  );
}

/** Where an open file really is, or '' if that cannot be told. */
export async function pathOfOpened({ fd, path }: LocalFile): Promise<string> {
  if (process.platform === 'linux') return readlink(`/proc/self/fd/${fd}`);
  const real = await realpath(path);
  const [named, opened] = [await stat(real), fstatSync(fd)];
  return named.ino === opened.ino && named.dev === opened.dev ? real : '';
}
