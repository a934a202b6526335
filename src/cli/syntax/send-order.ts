// The flags --after and --last of `s3nd send`.
import { basename, resolve } from 'node:path';
import { invalid, quote } from '../../errors.js';

/** For each of `files`, those that must be stored before it. A flag names a file by its path, or by its name alone. */
export function earlierFiles(files: string[], pairs: string[], last: string[]): Set<string>[] {
  const byName = new Map(files.flatMap((file) => [[basename(file), file] as const, [resolve(file), file] as const]));
  const find = (name: string) => byName.get(name) ?? byName.get(resolve(name));
  const earlier = new Map(files.map((file) => [file, new Set<string>()]));
  for (const pair of pairs) {
    // A name may itself have an equals sign.
    const readings = [...pair.matchAll(/=/g)].map(({ index }) =>
      [pair.slice(0, index), pair.slice(index + 1)].map(find),
    );
    const [later, first] = readings.find((both) => both.every(Boolean)) ?? [];
    if (!later || !first)
      throw invalid(`invalid --after ${quote(pair)}: give FILE=EARLIER, both among the files to send`);
    earlier.get(later)?.add(first);
  }
  const finals = last.map((name) => {
    const file = find(name);
    if (!file) throw invalid(`invalid --last ${quote(name)}: it is not among the files to send`);
    return file;
  });
  for (const final of finals) for (const file of files) if (!finals.includes(file)) earlier.get(final)?.add(file);
  return files.map((file) => earlier.get(file) ?? new Set());
}
