// Proves that a local source lacks a name, by a look taken now. What cannot be looked at proves nothing.
import type { Stats } from 'node:fs';
import { lstat, opendir, realpath, stat } from 'node:fs/promises';
import { fileError, quote, systemCode } from '../../errors.js';
import { kindOf } from '../../files/read/local-file.js';
import { awaitsDisk, type Mounts, wayTo } from '../../files/tree/mounts.js';
import type { WalkOptions } from '../../files/tree/walk.js';
import type { Verdict } from '../tree/place.js';

const NOT_THERE = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP'];

interface Tree {
  nameOf(relative: string): string;
  options: WalkOptions;
  mounts: Mounts;
}

async function isEmpty(path: string): Promise<boolean> {
  for await (const _ of await opendir(path, { bufferSize: 1 })) return false;
  return true;
}

export const lostMount = (path: string) => `${quote(path)} has gone or been unmounted`;

/** `found` is the nearest thing on the way to `relative` that exists. */
async function judge(tree: Tree, relative: string, found: string, own: Stats): Promise<Verdict> {
  const path = tree.nameOf(found);
  const stats = own.isSymbolicLink() ? await stat(path).catch(() => undefined) : own;
  if (!stats) return { doubt: `${quote(path)} is a broken or unreadable link` };
  if (!stats.isFile() && !stats.isDirectory()) return { doubt: `${quote(path)} is ${kindOf(stats)}` };
  const isPassedOver = own !== stats && tree.options.symlinks === 'ignore';
  if (!isPassedOver && relative === (stats.isFile() ? found : `${found}/`)) return 'present';
  if (!stats.isDirectory()) return 'absent';
  await tree.mounts.meet(found, stats);
  const isVacant = (await isEmpty(path)) && awaitsDisk(await realpath(path));
  return isVacant ? { doubt: `${quote(path)} is a mount point with nothing mounted` } : 'absent';
}

export async function lookInFolder(tree: Tree, relative: string): Promise<Verdict> {
  const names = relative.replace(/\/$/, '').split('/');
  // A key with such a name is no file's, but the directories before it may still be in doubt.
  const odd = names.findIndex((name) => ['', '.', '..'].includes(name) || name.includes('\0'));
  const way = wayTo(names.slice(0, odd < 0 ? undefined : odd).join('/'));
  let verdict: Verdict = 'absent';
  for (const name of way.toReversed()) {
    try {
      const own = await lstat(tree.nameOf(name)).catch((error) =>
        NOT_THERE.includes(systemCode(error) ?? '') ? undefined : Promise.reject(error),
      );
      if (!own) continue;
      verdict = await judge(tree, relative, name, own);
      break;
    } catch (error) {
      return { doubt: fileError('could not look at', tree.nameOf(name), error).message };
    }
  }
  const lost = way.find((name) => tree.mounts.lost.has(name));
  return verdict === 'absent' && lost !== undefined ? { doubt: lostMount(tree.nameOf(lost)) } : verdict;
}
