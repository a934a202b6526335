import { closeSync, fstatSync, readlinkSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { LocalFile } from '../read/local-file.js';
import * as aside from './aside.js';

const pathOfDescriptor = (fd: number) => readlinkSync(`/proc/self/fd/${fd}`);

/** On Linux it keeps out of Node's thread pool, which a hung mount would fill. */
async function realPathOf(path: string): Promise<string> {
  if (process.platform !== 'linux') return realpath(path);
  const fd = await aside.open(path, aside.O_PATH);
  try {
    return pathOfDescriptor(fd);
  } finally {
    closeSync(fd);
  }
}

/** Where `path` leads, as far as it exists. */
export async function resolveExisting(path: string): Promise<string> {
  const parent = dirname(path);
  return realPathOf(path).catch(async () =>
    parent === path ? path : join(await resolveExisting(parent), basename(path)),
  );
}

/** Where an open file really is, or '' if that cannot be told. */
export async function pathOfOpened({ fd, path }: LocalFile): Promise<string> {
  if (process.platform === 'linux') return pathOfDescriptor(fd);
  const real = await realpath(path);
  const [named, opened] = [await stat(real), fstatSync(fd)];
  return named.ino === opened.ino && named.dev === opened.dev ? real : '';
}
