// Lists a tree in the order in which a store lists keys.
import { isUtf8 } from 'node:buffer';
import type { Dirent, Stats } from 'node:fs';
import { opendir, stat } from 'node:fs/promises';
import { sep } from 'node:path';
import { fileError, messageOf, quote, S3ndError, systemCode } from '../../errors.js';
import type { Selection } from '../filter/styles.js';
import { kindOf } from '../read/local-file.js';
import { isPartial } from '../write/partial-files.js';
import { Spool } from './spool.js';

export interface WalkOptions {
  filter: Selection;
  /** `files` follows only those that lead to files. `list` gives each as an entry of its own. */
  symlinks: 'follow' | 'files' | 'ignore' | 'list';
  skipDotFiles?: boolean;
  /** Called before each directory is read. */
  onDirectory?(directory: Walked, stats: Stats): Promise<unknown>;
  /** Called for each symlink that may be followed, with its target's state if it has one. */
  onLink?(relative: string, target: Stats | undefined): void;
}

/** A regular file, unless it is a link or has a reason to be `skipped` or an `error`. */
export interface Walked {
  path: string;
  /** With `/` between the names. */
  relative: string;
  isLink?: boolean;
  skipped?: string;
  error?: S3ndError;
  /** Set beside an error behind which there may be more files. */
  hidesMore?: boolean;
}

/** A name in a directory. A subdirectory's `key` ends in `/`, so that `a-b` comes before `a/b`. */
interface Name extends Pick<Walked, 'isLink' | 'skipped' | 'hidesMore'> {
  key: string;
  problem?: string;
}

export const identityOf = ({ dev, ino }: Stats) => `${dev}:${ino}`;
/** Not `join`: collapsing a `..` that follows a symlink would lead elsewhere. */
export const child = (directory: string, name: string) =>
  (directory.endsWith(sep) ? directory : directory + sep) + name;
const entryIn = ({ path, relative }: Walked, name: string): Walked => ({
  path: child(path, name),
  relative: relative ? `${relative}/${name}` : name,
});
const showBytes = (name: Buffer) =>
  name.toString('latin1').replace(/[\x80-\xff]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);

function nameOfKind(name: string, kind: Dirent | Stats): Name {
  if (kind.isDirectory()) return { key: `${name}/` };
  if (!kind.isFile()) return { key: name, skipped: kindOf(kind) };
  return isPartial(name) ? { key: name, skipped: 'a partial download' } : { key: name };
}

async function nameOfLink(name: string, directory: Walked, options: WalkOptions): Promise<Name | undefined> {
  const { symlinks, onLink } = options;
  const { path, relative } = entryIn(directory, name);
  if (symlinks === 'ignore') return undefined;
  if (symlinks === 'list') return { key: name, isLink: true };
  try {
    const target = await stat(path);
    onLink?.(relative, target);
    return symlinks === 'files' && target.isDirectory()
      ? { key: name, skipped: 'a symlink to a directory' }
      : nameOfKind(name, target);
  } catch (cause) {
    onLink?.(relative, undefined);
    if (['ENOENT', 'ELOOP', 'ENOTDIR'].includes(systemCode(cause) ?? ''))
      return { key: name, skipped: 'a broken symlink' };
    return { key: name, problem: messageOf(fileError('could not stat file', path, cause)), hidesMore: true };
  }
}

async function readNames(directory: Walked, names: Spool<Name>, options: WalkOptions): Promise<void> {
  const { path } = directory;
  // Read as a stream: a directory may hold millions.
  for await (const dirent of await opendir(path, { encoding: 'buffer' as BufferEncoding, bufferSize: 1024 })) {
    const bytes = dirent.name as unknown as Buffer;
    const name = isUtf8(bytes) ? bytes.toString() : showBytes(bytes);
    if (options.skipDotFiles && name.startsWith('.')) continue;
    let found: Name | undefined;
    if (!isUtf8(bytes)) {
      const problem = `the name is not UTF-8, so it cannot be a key: ${quote(child(path, name))}`;
      found = { key: nameOfKind(name, dirent).key, problem };
    } else found = dirent.isSymbolicLink() ? await nameOfLink(name, directory, options) : nameOfKind(name, dirent);
    if (found) names.add(found);
  }
}

/** `ancestors` are the identities of the directories above it. */
export async function* walk(directory: Walked, options: WalkOptions, ancestors: string[] = []): AsyncGenerator<Walked> {
  const names = new Spool<Name>();
  try {
    let identity: string;
    try {
      const stats = await stat(directory.path);
      identity = identityOf(stats);
      if (ancestors.includes(identity)) return yield { ...directory, skipped: 'a symlink loop' };
      await options.onDirectory?.(directory, stats);
      await readNames(directory, names, options);
    } catch (cause) {
      const error = fileError('could not read directory', directory.path, cause);
      return yield { ...directory, error, hidesMore: true };
    }
    for (const { key, problem, ...more } of names.sorted()) {
      const isDirectory = key.endsWith('/');
      const name = isDirectory ? key.slice(0, -1) : key;
      const entry = entryIn(directory, name);
      if (!options.filter[isDirectory ? 'enters' : 'takes'](entry.relative)) continue;
      if (problem) yield { ...entry, ...more, error: new S3ndError('FILE_ERROR', problem) };
      else if (isDirectory) yield* walk(entry, options, [...ancestors, identity]);
      else yield Object.assign(entry, more);
    }
  } finally {
    names.close();
  }
}

export const isDirectory = async (path: string) => (await stat(path).catch(() => undefined))?.isDirectory();
