import { open as openHandle, readdir, realpath, rmdir, stat, unlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { failing, fileError, quote, S3ndError, systemCode } from '../../errors.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { mayBePattern } from '../../files/filter/key-pattern.js';
import { kindOf } from '../../files/read/local-file.js';
import { Mounts, wayTo } from '../../files/tree/mounts.js';
import { areOneFile } from '../../files/tree/twins.js';
import { child, type WalkOptions, walk } from '../../files/tree/walk.js';
import { makeDirectories, makeNamedDirectory, safeNames } from '../../files/write/directories.js';
import { isPartial, newPartialName, removeIfAbandoned } from '../../files/write/partial-files.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { failedAlone } from '../report.js';
import { listedItems } from '../tree/listed.js';
import type { Item, ListHints, Place, Removal, Verdict } from '../tree/place.js';
import { reachesRange } from '../tree/shard.js';
import { lookInFolder } from './absence.js';
import { StoredFile } from './stored-file.js';

/** A local tree, or one file. */
export class Folder implements Place<StoredFile> {
  readonly name: string;
  readonly isFreeToList = true;
  /** Set if it is one file. */
  readonly onlyName: string | undefined;
  readonly mounts = new Mounts((relative) => this.nameOf(relative));
  /** If set, only these names are listed. */
  listed: readonly string[] | undefined;
  readonly #isMissing: boolean;
  #root: Promise<string> | undefined;

  private constructor(
    path: string,
    readonly options: WalkOptions,
    kind: 'directory' | 'file' | 'missing',
  ) {
    this.name = path;
    this.onlyName = kind === 'file' ? basename(path) : undefined;
    this.#isMissing = kind === 'missing';
  }

  /** A missing source is an error, never an empty tree, unless that `mayBeMissing`. */
  static async open(
    path: string,
    options: WalkOptions,
    role: 'source' | 'destination',
    mayBeMissing = false,
  ): Promise<Folder> {
    const stats = await stat(path).catch((error) => {
      const isPattern = role === 'source' && mayBePattern(path);
      if (!mayBeMissing || isPattern || systemCode(error) !== 'ENOENT')
        throw fileError(`could not read the ${role}`, path, error);
    });
    if (!stats || stats.isDirectory()) return new Folder(path, options, stats ? 'directory' : 'missing');
    if (stats.isFile() && role === 'source') return new Folder(path, options, 'file');
    const wanted = role === 'source' ? 'a file or a directory' : 'a directory';
    throw new S3ndError(
      'FILE_ERROR',
      `not ${wanted}: ${quote(path)}${role === 'source' ? ` is ${kindOf(stats)}` : ''}`,
    );
  }

  nameOf(relative: string): string {
    return this.onlyName || relative === '' ? this.name : child(this.name, relative);
  }

  async *list(_?: Job, { range }: ListHints = {}): AsyncGenerator<Item> {
    if (this.onlyName) {
      if (this.options.filter.takes(this.onlyName)) yield { relative: this.onlyName };
    } else if (this.listed) {
      for (const item of listedItems(this.name, this.listed, this.options.filter.takes))
        yield await asLocalItem(item, this.name, this.options);
    } else if (!this.#isMissing) {
      const { takes, enters } = this.options.filter;
      const narrowed = range && {
        ...this.options,
        filter: { takes, enters: (name: string) => reachesRange(`${name}/`, range) && enters(name) },
      };
      yield* walk({ path: this.name, relative: '' }, narrowed ?? this.options);
    }
  }

  entry(job: Job, { relative }: Item): StoredFile {
    safeNames(relative);
    return new StoredFile(job, this.nameOf(relative), {
      isKnownRegular: true,
      prepare: () => this.makeDirectory(relative),
    });
  }

  sweep(relative: string): Promise<void> | undefined {
    return isPartial(relative) ? removeIfAbandoned(this.nameOf(relative)) : undefined;
  }

  /** From now on its walks note what each directory stands on. A folder that is to prove an absence needs that. */
  async watchMounts(): Promise<void> {
    this.options.onDirectory ??= (directory, stats) => this.mounts.meet(directory.relative, stats);
    await this.mounts.meetPointsUnder('', this.options.filter.enters);
  }

  checkMounts(): Promise<void> {
    this.mounts.isKnown = true;
    return this.mounts.check();
  }

  lookFor(_job: Job, relative: string): Promise<Verdict> {
    return lookInFolder(this, relative);
  }

  mayBeOne(_job: Job, first: string, second: string): Promise<boolean> {
    return areOneFile(this.nameOf(first), this.nameOf(second));
  }

  async checkTellsCase(): Promise<void> {
    const [root, name] = [await this.makeDirectory(''), newPartialName()];
    const probe = await openHandle(join(root, name), 'wx').catch(failing('could not write', this.name));
    const other = await lookAt(join(root, name.toUpperCase()));
    await unlink(join(root, name)).finally(() => probe.close());
    if (other)
      throw new S3ndError(
        'UNSUPPORTED',
        `--shard cannot write to ${quote(this.name)}, which ignores case: two shards could take two objects for one file`,
      );
  }

  async obstacleTo(relative: string): Promise<string | undefined> {
    for (const name of wayTo(relative.replace(/\/$/, '')).slice(1)) {
      const found = await lookAt(this.nameOf(name));
      if (found && found.isDirectory() === (name === relative)) return name;
    }
    return undefined;
  }

  /** Removes a directory that holds nothing but directories. */
  async removeIfHollow(relative: string): Promise<void> {
    const path = this.nameOf(relative);
    if (!(await lookAt(path))?.isDirectory()) return;
    for (const name of await readdir(path).catch(() => [])) await this.removeIfHollow(`${relative}/${name}`);
    await rmdir(path).catch(() => {});
  }

  /** Makes the directories that lead to `relative`, or with a final `/` that it names, and gives its path without symlinks. */
  async makeDirectory(relative: string): Promise<string> {
    const names = relative === '' ? [] : safeNames(relative);
    this.#root ??= makeNamedDirectory(this.name);
    const root = await this.#root;
    await makeDirectories(root, relative.endsWith('/') ? names : names.slice(0, -1));
    return join(root, ...names);
  }

  /** Directories that this leaves empty go too. */
  async remove(job: Job, relatives: Iterable<string>, { mayGo, done, keepsDirectory }: Removal): Promise<void> {
    const root = await realpath(this.name);
    await forEachConcurrently(relatives, job.itemsAtOnce, job.signal, async (relative, signal) => {
      const path = join(root, relative);
      try {
        if (!(await mayGo(job.under(signal), relative))) return;
        await removeInside(root, path, (directory) =>
          keepsDirectory?.(job.under(signal), directory.slice(root.length + 1)),
        ).catch((cause) => systemCode(cause) === 'ENOENT' || failing('could not delete', path)(cause));
      } catch (error) {
        return void (await done(relative, failedAlone(signal, error).error));
      }
      await done(relative);
    });
  }
}

/** A list from `find` has directories in it too. What is not there is left to fail when it is opened. */
async function asLocalItem(item: Item, root: string, { symlinks }: WalkOptions): Promise<Item> {
  if (item.error) return item;
  if (isPartial(item.relative)) return { ...item, skipped: 'a partial download' };
  for (const directory of symlinks === 'follow' ? [] : wayTo(item.relative).slice(1, -1))
    if ((await lookAt(child(root, directory)))?.isSymbolicLink())
      return { ...item, skipped: 'behind a symlink to a directory' };
  const path = child(root, item.relative);
  const own = await lookAt(path);
  if (own?.isSymbolicLink() && symlinks === 'ignore') return { ...item, skipped: 'a symlink' };
  const found = own?.isSymbolicLink() ? await stat(path).catch(() => undefined) : own;
  return found && !found.isFile() ? { ...item, skipped: kindOf(found) } : item;
}

async function removeInside(
  root: string,
  path: string,
  keeps: (directory: string) => Promise<boolean> | undefined,
): Promise<void> {
  // A directory may have been swapped for a link since it was listed.
  if ((await realpath(dirname(path))) !== dirname(path)) throw new Error('it now lies behind a symlink');
  await unlink(path);
  let directory = dirname(path);
  while (directory !== root && !(await keeps(directory)) && (await rmdir(directory).catch(() => false)) !== false)
    directory = dirname(directory);
}
