import { isUtf8 } from 'node:buffer';
import type { Dirent, Stats } from 'node:fs';
import { opendir, stat } from 'node:fs/promises';
import { basename, sep } from 'node:path';
import { fileError, quote, S3ndError, systemCode } from '../errors.js';
import type { Filter } from './filter/filter.js';
import { failing, kindOf } from './local-file.js';

export interface WalkOptions {
  filter: Filter;
  followSymlinks: boolean;
  skipDotFiles?: boolean;
}

/** A regular file, unless it has a reason to be `skipped` or an `error`. */
export interface Entry {
  path: string;
  /** With `/` between the names. */
  relative: string;
  skipped?: string;
  error?: S3ndError;
}

const identityOf = ({ dev, ino }: Stats) => `${dev}:${ino}`;
/** Not `join`: collapsing a `..` that follows a symlink would lead elsewhere. */
const child = (directory: string, name: string) => (directory.endsWith(sep) ? directory : directory + sep) + name;
const showBytes = (name: Buffer) =>
  name.toString('latin1').replace(/[\x80-\xff]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);

async function* walkDirectory(directory: Entry, ancestors: string[], options: WalkOptions): AsyncGenerator<Entry> {
  try {
    const identity = identityOf(await stat(directory.path));
    if (ancestors.includes(identity)) {
      yield { ...directory, skipped: 'a symlink loop' };
      return;
    }
    // Read as a stream, in the file system's order: a directory may hold millions.
    for await (const dirent of await opendir(directory.path, {
      encoding: 'buffer' as BufferEncoding,
      bufferSize: 256,
    })) {
      const bytes = dirent.name as unknown as Buffer;
      const name = isUtf8(bytes) ? bytes.toString() : showBytes(bytes);
      if (options.skipDotFiles && name.startsWith('.')) continue;
      const entry = {
        path: child(directory.path, name),
        relative: directory.relative ? `${directory.relative}/${name}` : name,
      };
      if (!isUtf8(bytes)) {
        const error = new S3ndError('FILE_ERROR', `the name is not UTF-8, so it cannot be a key: ${quote(entry.path)}`);
        if (options.filter[dirent.isDirectory() ? 'enters' : 'takes'](entry.relative)) yield { ...entry, error };
      } else if (dirent.isFile()) {
        if (options.filter.takes(entry.relative)) yield entry;
      } else yield* visitOther(entry, dirent, [...ancestors, identity], options);
    }
  } catch (cause) {
    yield { ...directory, error: fileError('could not read directory', directory.path, cause) };
  }
}

async function* visitOther(
  entry: Entry,
  dirent: Dirent,
  ancestors: string[],
  options: WalkOptions,
): AsyncGenerator<Entry> {
  const { filter, followSymlinks } = options;
  if (dirent.isSymbolicLink() && !followSymlinks) return;
  let target: Dirent | Stats;
  try {
    target = dirent.isSymbolicLink() ? await stat(entry.path) : dirent;
  } catch (cause) {
    if (!filter.takes(entry.relative)) return;
    const isBroken = ['ENOENT', 'ELOOP', 'ENOTDIR'].includes(systemCode(cause) ?? '');
    yield {
      ...entry,
      ...(isBroken ? { skipped: 'a broken symlink' } : { error: fileError('could not stat file', entry.path, cause) }),
    };
    return;
  }
  if (target.isDirectory()) {
    if (filter.enters(entry.relative)) yield* walkDirectory(entry, ancestors, options);
  } else if (filter.takes(entry.relative)) yield target.isFile() ? entry : { ...entry, skipped: kindOf(target) };
}

export interface Tree {
  /** Set if the tree is one file. */
  onlyName?: string;
  entries(): AsyncGenerator<Entry>;
}

/** A missing source is an error, never an empty tree. */
export async function openTree(path: string, options: WalkOptions): Promise<Tree> {
  const stats = await stat(path).catch(failing('could not read the source', path));
  if (stats.isDirectory()) return { entries: () => walkDirectory({ path, relative: '' }, [], options) };
  if (!stats.isFile())
    throw new S3ndError('FILE_ERROR', `not a file or a directory: ${quote(path)} is ${kindOf(stats)}`);
  const onlyName = basename(path);
  return {
    onlyName,
    async *entries() {
      if (options.filter.takes(onlyName)) yield { path, relative: onlyName };
    },
  };
}

export async function sizeOf(tree: Tree): Promise<number> {
  let bytes = 0;
  for await (const { path, skipped, error } of tree.entries()) {
    if (!skipped && !error) bytes += (await stat(path).catch(() => undefined))?.size ?? 0;
  }
  return bytes;
}

export const isDirectory = async (path: string) => (await stat(path).catch(() => undefined))?.isDirectory();
