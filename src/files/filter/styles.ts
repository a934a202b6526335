// The two meanings that --include and --exclude can have.

import type Picomatch from 'picomatch';
import { requireModule } from '../../package.js';
import { Wildcard } from './wildcard.js';

export interface Rule {
  includes: boolean;
  pattern: string;
}

export interface Selection {
  takes(relativePath: string): boolean;
  /** False if nothing under the directory can be taken. */
  enters(relativePath: string): boolean;
}

/** Everything is taken unless the last pattern that matches it is an exclude. */
export function awsStyle(rules: readonly Rule[]): Selection {
  const lastFirst = rules.map(({ includes, pattern }) => ({ includes, wildcard: new Wildcard(pattern) })).reverse();
  return {
    takes: (path) => lastFirst.find(({ wildcard }) => wildcard.matches(path))?.includes ?? true,
    enters: (path) =>
      lastFirst.find(({ includes, wildcard }) =>
        includes ? wildcard.mayMatchUnder(path) : wildcard.matchesAllUnder(path),
      )?.includes ?? true,
  };
}

function expressionOf(glob: string): RegExp {
  const picomatch: typeof Picomatch = requireModule('picomatch');
  const options = { dot: true, nonegate: true, noextglob: true, flags: 's' };
  // Parentheses and bars are common in names, and picomatch would take them for a regular expression's.
  return new RegExp(picomatch.makeRe(glob.replace(/(?<!\\)[()|]/g, '\\$&'), options).source, 's');
}

/** A glob that matches a directory matches all under it. One without a slash matches a name at any depth. */
class Glob {
  readonly #isAnchored: boolean;
  readonly #whole: RegExp;
  /** For `directory/*` and the like, the directory. */
  readonly #parent: RegExp | undefined;
  /** One for each level, as far as levels can be told apart. */
  readonly #levels: RegExp[];

  constructor(pattern: string) {
    const written = pattern.replace(/(?<!\/)\/+$/, '');
    const glob = written.replace(/^\.?\//, '');
    this.#isAnchored = written.includes('/');
    this.#whole = expressionOf(glob);
    const parent = /^(.+)\/\*\*?$/s.exec(glob)?.[1];
    this.#parent = parent ? expressionOf(parent) : undefined;
    const levels = this.#isAnchored ? glob.split('/') : [];
    const unclear = levels.findIndex((level) => level === '' || /\*\*|[{[\\]/.test(level));
    this.#levels = levels.slice(0, unclear < 0 ? undefined : unclear).map(expressionOf);
  }

  matches(path: string): boolean {
    const names = path.split('/');
    return names.some((name, depth) => this.#whole.test(this.#isAnchored ? names.slice(0, depth + 1).join('/') : name));
  }

  matchesAllUnder(directory: string): boolean {
    return this.matches(directory) || (this.#parent?.test(directory) ?? false);
  }

  mayMatchUnder(directory: string): boolean {
    return directory.split('/').every((name, depth) => this.#levels[depth]?.test(name) ?? true);
  }
}

/** Takes what matches an include, if there are any, and no exclude. */
export function globStyle(rules: readonly Rule[]): Selection {
  const included = rules.filter(({ includes }) => includes).map(({ pattern }) => new Glob(pattern));
  const takesAll = included.length === 0;
  // The AWS CLI's `--exclude '*' --include X` means what `--include X` does here.
  const excluded = rules
    .filter(({ includes, pattern }) => !includes && (takesAll || pattern !== '*'))
    .map(({ pattern }) => new Glob(pattern));
  return {
    takes: (path) =>
      (takesAll || included.some((glob) => glob.matches(path))) && !excluded.some((glob) => glob.matches(path)),
    enters: (path) =>
      (takesAll || included.some((glob) => glob.mayMatchUnder(path))) &&
      !excluded.some((glob) => glob.matchesAllUnder(path)),
  };
}
