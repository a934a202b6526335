// A source whose files were named in a list, so that it need not be listed itself.
import { stat } from 'node:fs/promises';
import { isAbsolute, relative as relativePath, resolve } from 'node:path';
import { isS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { kindOf } from '../../files/read/local-file.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { WalkOptions } from '../../files/tree/walk.js';
import type { Item } from './storage.js';

/** An entry is relative to the source, or is a whole path or URI inside it. */
function itemOf(source: string, entry: string): Item {
  const outside = { relative: entry, error: invalid(`${quote(entry)} is not inside the source ${quote(source)}`) };
  if (isS3Uri(source)) {
    if (!isS3Uri(entry)) return { relative: entry.replace(/^\.\//, '') };
    return entry.startsWith(source) ? { relative: entry.slice(source.length) } : outside;
  }
  const relative = relativePath(source, resolve(source, entry));
  return isS3Uri(entry) || isAbsolute(relative) || /^\.\.(\/|$)/.test(relative) ? outside : { relative };
}

/** In the order of a listing, and each once. `source` is a folder, or a prefix that ends in `/`. */
export function listedItems(source: string, entries: readonly string[]): Item[] {
  const items = new Map(entries.map((entry) => itemOf(source, entry)).map((item) => [item.relative, item]));
  items.delete('');
  return [...items.values()].sort((a, b) => compareKeys(a.relative, b.relative));
}

/** A list from `find` has directories in it too. What is not there is left to fail when it is opened. */
export async function asLocalItem(item: Item, path: string, { symlinks }: WalkOptions): Promise<Item> {
  const own = item.error ? undefined : await lookAt(path);
  if (own?.isSymbolicLink() && symlinks === 'ignore') return { ...item, skipped: 'a symlink' };
  const found = own?.isSymbolicLink() ? await stat(path).catch(() => undefined) : own;
  return found && !found.isFile() ? { ...item, skipped: kindOf(found) } : item;
}
