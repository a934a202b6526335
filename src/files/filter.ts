import { createRequire } from 'node:module';
import type Picomatch from 'picomatch';
import { invalid } from '../errors.js';

export interface Patterns {
  include?: readonly string[];
  exclude?: readonly string[];
}

export interface Filter {
  takes(relativePath: string): boolean;
  /** False if nothing under the directory can be taken. */
  enters(relativePath: string): boolean;
}

/** A pattern that matches a directory matches all under it. One without a slash matches a name at any depth. */
function matcher(patterns: readonly string[]): (relativePath: string) => boolean {
  if (patterns.length === 0) return () => false;
  const picomatch: typeof Picomatch = createRequire(import.meta.url)('picomatch');
  const tests = patterns.map((pattern) => {
    const glob = typeof pattern === 'string' ? pattern.replace(/\/+$/, '') : '';
    if (glob === '') throw invalid('an include or exclude pattern is empty');
    const options = { dot: true, nonegate: true, noextglob: true, flags: 's' };
    // Parentheses and bars are common in names, and picomatch would take them for a regular expression's.
    const { source } = picomatch.makeRe(glob.replace(/^\.?\//, '').replace(/(?<!\\)[()|]/g, '\\$&'), options);
    return { anchored: glob.includes('/'), expression: new RegExp(source, 's') };
  });
  return (relativePath) => {
    const names = relativePath.split('/');
    return names.some((name, depth) =>
      tests.some(({ anchored, expression }) => expression.test(anchored ? names.slice(0, depth + 1).join('/') : name)),
    );
  };
}

/** Takes what matches an include, if there are any, and no exclude. */
export function createFilter({ include = [], exclude = [] }: Patterns): Filter {
  if (!Array.isArray(include) || !Array.isArray(exclude))
    throw invalid('include and exclude must be lists of patterns');
  const included = matcher(include);
  // The AWS CLI's `--exclude '*' --include X` means what `--include X` does here.
  const excluded = matcher(include.length > 0 ? exclude.filter((pattern) => pattern !== '*') : exclude);
  return {
    takes: (path) => (include.length === 0 || included(path)) && !excluded(path),
    enters: (path) => !excluded(path),
  };
}
