// The directories that downloads go into.

import { lstat, mkdir, realpath } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { failing, invalid, quote, S3ndError, systemCode } from '../../errors.js';
import { lookAt } from '../calls/quick-fs.js';

/** The names that a key's relative part leads through. Throws for one that could leave the target or alias another. */
export function safeNames(relative: string): string[] {
  const names = relative.replace(/\/$/, '').split('/');
  const isUnsafe = (name: string) => ['', '.', '..'].includes(name) || name.includes('\0') || name.includes(sep);
  if (names.some(isUnsafe)) throw invalid(`the key is not a safe relative path: ${quote(relative)}`);
  return names;
}

/** Makes `names` under `root` one level at a time, since `mkdir -p` would follow a symlink out of the target. */
export async function makeDirectories(root: string, names: string[]): Promise<void> {
  let path = root;
  for (const name of names) {
    path = join(path, name);
    const cannotCreate = failing('could not create directory', path);
    let stats = await lookAt(path);
    if (!stats) {
      await mkdir(path).catch((error) => systemCode(error) === 'EEXIST' || cannotCreate(error));
      stats = await lstat(path).catch(cannotCreate);
    }
    if (!stats.isDirectory()) {
      const what = stats.isSymbolicLink() ? 'a symlink, which a download does not follow' : 'not a directory';
      throw new S3ndError('FILE_ERROR', `could not write: ${quote(path)} is ${what}`);
    }
  }
}

/** Makes a directory that the user named, with its parents, and gives its path without symlinks. */
export async function makeNamedDirectory(path: string): Promise<string> {
  await mkdir(path, { recursive: true }).catch(failing('could not create directory', path));
  return realpath(path);
}
