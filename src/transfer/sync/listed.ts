// A source whose files were named in a list, so that it need not be listed itself.

import { stat } from 'node:fs/promises';
import { isAbsolute, posix, relative as relativePath, resolve } from 'node:path';
import { asPath, isS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { kindOf } from '../../files/read/local-file.js';
import { wayTo } from '../../files/tree/mounts.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { WalkOptions } from '../../files/tree/walk.js';
import { child } from '../../files/tree/walk.js';
import { isPartial } from '../../files/write/partial-files.js';
import type { Item } from './storage.js';

const leadsOut = (normalized: string) => /^\.\.(\/|$)/.test(normalized);

/** An entry is relative to the source, or is a whole path or URI inside it. */
function itemOf(source: string, entry: string): Item {
  const outside = { relative: entry, error: invalid(`${quote(entry)} is not inside the source ${quote(source)}`) };
  if (isS3Uri(source)) {
    if (isS3Uri(entry) && !entry.startsWith(source)) return outside;
    const relative = isS3Uri(entry) ? entry.slice(source.length) : entry.replace(/^(\.\/)+/, '');
    return leadsOut(posix.normalize(`./${relative}`)) ? outside : { relative };
  }
  const relative = relativePath(source, resolve(source, entry));
  return isS3Uri(entry) || isAbsolute(relative) || leadsOut(relative) ? outside : { relative };
}

/**
 * In the order of a listing, and each once. `source` is a folder, or a prefix that ends in `/`. A store may resolve a
 * key as a path, so a name must lie inside the source and pass the filter in that reading too.
 */
export function listedItems(source: string, entries: readonly string[], takes: (relative: string) => boolean): Item[] {
  const items = new Map(entries.map((entry) => itemOf(source, entry)).map((item) => [item.relative, item]));
  items.delete('');
  const isTaken = ({ relative, error }: Item) => error || (takes(relative) && takes(asPath(relative)));
  return [...items.values()].filter(isTaken).sort((a, b) => compareKeys(a.relative, b.relative));
}

/** A list from `find` has directories in it too. What is not there is left to fail when it is opened. */
export async function asLocalItem(item: Item, root: string, { symlinks }: WalkOptions): Promise<Item> {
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
