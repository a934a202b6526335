// The flags that choose among the files of a tree.

import { invalid } from '../errors.js';
import { createFilter, type Patterns } from '../files/filter/filter.js';
import { parseAge } from '../transfer/sync/choices.js';
import type { Arguments } from './syntax/arguments.js';

/** `root` is the local side of the transfer, if it has one. */
export const filterOf = ({ filters, text }: Arguments, { warn }: { warn(message: string): void }, root?: string) =>
  createFilter({ filters, filterStyle: text('filter-style') as Patterns['filterStyle'] }, { root, warn });

/** Gives the test of a modification time, in seconds since 1970 by this host's clock, if an age was asked for. */
export function agesOf({ text }: Arguments): ((modified: number) => boolean) | undefined {
  const [least, most] = ['min-age', 'max-age'].map((flag) => parseAge(`--${flag}`, text(flag)));
  if (least === undefined && most === undefined) return undefined;
  if ((least ?? 0) > (most ?? Infinity)) throw invalid('--min-age is more than --max-age, so nothing could be taken');
  return (modified) => {
    const age = Date.now() - modified * 1000;
    return age >= (least || -Infinity) && age <= (most ?? Infinity);
  };
}
