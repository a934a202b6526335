// Wildcards in a URI, as a shell reads them: `*`, `?` and `[…]` stay within one level, and `**` crosses levels.
import { type Token, tokensOf } from './wildcard.js';

export const hasWildcard = (key: string) => /[*?]|\[.+\]/s.test(key);

/** Whether a name that is not there may be a pattern which nothing has expanded, neither a shell nor s3nd. */
export const mayBePattern = (name: string) => hasWildcard(name) || /\{.*(,|\.\.).*\}/s.test(name);

/** Follows every way of matching at once, so that the time does not grow with the number of stars. */
function matches(tokens: Token[], text: string): boolean {
  const crosses = (at: number) => tokens[at] === '*' && (tokens[at - 1] === '*' || tokens[at + 1] === '*');
  const isSlash = (at: number) => at < 0 || (typeof tokens[at] === 'function' && tokens[at]('/') && !tokens[at]('\0'));
  const enter = (states: Set<number>, at: number): Set<number> => {
    if (states.has(at)) return states;
    // Like the shell's, `**/` also stands for no level at all.
    if (crosses(at) && isSlash(at - 1) && isSlash(at + 2)) enter(states, at + 3);
    return stay(states, at);
  };
  const stay = (states: Set<number>, at: number): Set<number> => {
    states.add(at);
    return tokens[at] === '*' ? enter(states, at + 1) : states;
  };
  let states = enter(new Set(), 0);
  for (const char of text) {
    const next = new Set<number>();
    for (const at of states) {
      const token = tokens[at];
      if (token === '*' && (char !== '/' || crosses(at))) stay(next, at);
      else if (token && token !== '*' && (char === '/' ? isSlash(at) : token(char))) enter(next, at + 1);
    }
    states = next;
  }
  return states.has(tokens.length);
}

export class KeyPattern {
  /** The directory before the first wildcard. Names are relative to it. */
  readonly base: string;
  /** What every name that matches starts with. */
  readonly start: string;
  /** Whether only the names directly in `base` can match. */
  readonly isOneLevel: boolean;
  readonly crossesLevels: boolean;
  readonly #tokens: Token[];

  /** With `isRecursive`, a directory that matches brings all under it. */
  constructor(
    readonly key: string,
    private readonly isRecursive: boolean,
  ) {
    const fixed = key.slice(0, key.search(/[*?[]/));
    this.base = fixed.slice(0, fixed.lastIndexOf('/') + 1);
    this.start = fixed.slice(this.base.length);
    const rest = key.slice(this.base.length);
    this.crossesLevels = isRecursive || rest.includes('**');
    this.isOneLevel = !this.crossesLevels && !/\/./s.test(rest);
    this.#tokens = tokensOf(rest);
  }

  takes(relative: string): boolean {
    if (!this.isRecursive) return !relative.endsWith('/') && matches(this.#tokens, relative);
    return matches(this.#tokens, relative) || this.directoryOf(relative) !== undefined;
  }

  /** The first directory on the way to `relative` that matches, with its `/`. */
  directoryOf(relative: string): string | undefined {
    const directories = Array.from(relative.matchAll(/\//g), ({ index }) => relative.slice(0, index + 1));
    return directories.find((name) => matches(this.#tokens, name) || matches(this.#tokens, name.slice(0, -1)));
  }
}
