// Warnings for what means one thing here and another in the tools that people are used to.

import { basename, extname } from 'node:path';
import { rateNow, Timetable } from '../../config/syntax/rates.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import { quote } from '../../errors.js';
import { formatBits, formatRate } from '../../format.js';

/** The AWS CLI reads `a=1,b=2` as two entries. */
export const listsAsOneValue = (list: (flag: string) => string[]) =>
  ['metadata', 'tag'].flatMap((flag) =>
    list(flag)
      .filter((pair) => /=.*,\s*[\w.-]+=/s.test(pair))
      .map(
        (pair) => `--${flag} ${quote(pair)} is one entry, whose value has a comma in it; for several, repeat --${flag}`,
      ),
  );

/** A command that always adds the file's name was given what looks like the whole key. */
export function keyAsPrefix(file: string, uri: string): string[] {
  const [name, last] = [basename(file), /^s3:\/\/[^/]+\/(?:.*\/)?([^/]+)$/is.exec(uri)?.[1]];
  const looksLikeFile = last === name || (last && extname(last) !== '' && extname(last) === extname(name));
  return looksLikeFile ? [`${uri} is taken for a directory, so the file goes to ${uri}/${name}`] : [];
}

/** A name may end in a space, but in a list that is more often a slip, and nothing else would show it in a delete. */
export function paddedNames(listed: string[]): string[] {
  const padded = listed.find((name) => /^[ \t]|[ \t]$/.test(name));
  return padded === undefined ? [] : [`the names of --files-from are taken with their spaces, as in ${quote(padded)}`];
}

/** rclone reads `--bwlimit 2M` as 2 MiB/s in all. */
export function meaningOfLimits({ bwlimit, bwlimitTotal }: TransferSettings): string[] {
  const inWords = (bits: number) => (bits ? `${formatBits(bits)} (${formatRate(bits / 8, 1)})` : 'no limit');
  const timetable = bwlimitTotal instanceof Timetable ? ' at this time of day' : '';
  return [
    bwlimit && `--bwlimit allows each connection of an upload ${inWords(bwlimit)}; --bwlimit-total limits all together`,
    bwlimitTotal && `--bwlimit-total means ${inWords(rateNow(bwlimitTotal))} in all${timetable}`,
  ].filter((line) => typeof line === 'string');
}
