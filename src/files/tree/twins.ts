// Two names may be one thing: a disk or a store may ignore case, normalise Unicode, or drop dots and slashes.
import { readdir } from 'node:fs/promises';
import { basename, dirname, join, posix, resolve, sep } from 'node:path';
import { quote, S3ndError } from '../../errors.js';
import { lookAt } from '../calls/quick-fs.js';

/** Equal for any two names that something may take for one. */
export const fold = (name: string) =>
  posix
    .normalize(`/${name}`)
    .normalize('NFKD')
    .toUpperCase()
    .toLowerCase()
    .replace(/(?<![. ])[. ]+(?=\/|$)/g, '');

/** Of two paths that fold alike. Inode numbers would not do: some file systems make one up for each spelling. */
export async function areOneFile(first: string, second: string): Promise<boolean> {
  if (!(await lookAt(first)) || !(await lookAt(second))) return false;
  const [names, others] = [resolve(first).split(sep), resolve(second).split(sep)];
  for (const [depth, name] of names.entries()) {
    if (name === others[depth]) continue;
    const listed = await readdir(join(sep, ...names.slice(0, depth))).catch((): string[] => []);
    if (listed.includes(name) && listed.includes(others[depth] ?? '')) return false;
  }
  return true;
}

async function answersToOtherName(path: string): Promise<boolean> {
  const name = basename(path);
  const others = [name.toUpperCase(), name.toLowerCase(), name.normalize('NFC'), name.normalize('NFD'), `${name}.`];
  for (const other of new Set(others)) if (other !== name && (await lookAt(join(dirname(path), other)))) return true;
  return false;
}

const DIRECTORIES_REMEMBERED = 1000;

/** Keeps one run from writing a local file over another that it has made or matched under another spelling. */
export class Twins {
  /** By folded path. Only files that have other names are kept, so on most disks none. */
  readonly #made = new Map<string, string[]>();
  readonly #running = new Map<string, Promise<unknown>>();
  readonly #directories = new Map<string, Promise<boolean>>();

  /** Directories that tell plain names apart. */
  readonly #exact = new Set<string>();

  async guard<Result>(named: string, write: () => Promise<Result>): Promise<Result> {
    const path = resolve(named);
    const folded = fold(path);
    const earlier = this.#running.get(folded);
    const writing = earlier ? earlier.then(() => this.#write(path, folded, write)) : this.#write(path, folded, write);
    const over = writing.catch(() => {});
    this.#running.set(folded, over);
    try {
      return await writing;
    } finally {
      if (this.#running.get(folded) === over) this.#running.delete(folded);
    }
  }

  async #write<Result>(path: string, folded: string, write: () => Promise<Result>): Promise<Result> {
    const others = this.#made.get(folded) ?? [];
    for (const other of others) {
      if (other === path || !(await areOneFile(other, path))) continue;
      throw new S3ndError(
        'FILE_ERROR',
        `could not write ${quote(path)}: on this disk it is another name of ${quote(other)}`,
      );
    }
    try {
      return await write();
    } finally {
      // Also after a failure: a move may have written the file, and be unsure whether it removed the source.
      if ((await this.#answersToOtherName(path)) || (await this.#hasOtherNames(dirname(path))))
        this.#made.set(folded, [...others, path]);
    }
  }

  /** One file with a plain name tells how its directory treats all such names. */
  async #answersToOtherName(path: string): Promise<boolean> {
    const [directory, isPlain] = [dirname(path), /^(?=.*[a-z])[ -~]*\w$/i.test(basename(path))];
    if (isPlain && this.#exact.has(directory)) return false;
    const existed = isPlain && (await lookAt(path));
    if (await answersToOtherName(path)) return true;
    if (this.#exact.size > DIRECTORIES_REMEMBERED) this.#exact.clear();
    if (existed) this.#exact.add(directory);
    return false;
  }

  #hasOtherNames(directory: string): Promise<boolean> {
    if (dirname(directory) === directory) return Promise.resolve(false);
    if (this.#directories.size > DIRECTORIES_REMEMBERED) this.#directories.clear();
    const look = async () => {
      // One that does not exist yet cannot be judged.
      if (!(await lookAt(directory))) this.#directories.delete(directory);
      return (await answersToOtherName(directory)) || this.#hasOtherNames(dirname(directory));
    };
    const known = this.#directories.get(directory) ?? look();
    this.#directories.set(directory, known);
    return known;
  }
}
