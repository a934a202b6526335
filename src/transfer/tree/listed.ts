// A source whose files were named in a list, so that it need not be listed itself.

import { isAbsolute, posix, relative as relativePath, resolve } from 'node:path';
import { asPath, isS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { Item } from './place.js';

const leadsOut = (normalized: string) => /^\.\.(\/|$)/.test(normalized);

/** An entry is relative to the source, or is a whole path or URI inside it. */
function itemOf(source: string, entry: string): Item {
  const outside = { relative: entry, error: invalid(`${quote(entry)} is not inside the source ${quote(source)}`) };
  if (/\p{Cs}/u.test(entry))
    return { relative: entry.replace(/\p{Cs}/gu, ''), error: invalid('the name is not UTF-8; save the list as UTF-8') };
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
