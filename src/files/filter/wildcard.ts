// Patterns as the AWS CLI reads them, which is as Python's fnmatch does: `*` and `?` match `/` too.

/** `*`, or a test of one character. */
export type Token = '*' | ((char: string) => boolean);

function classOf(inside: string[]): Token {
  const isNegated = inside[0] === '!';
  const ranges: [number, number][] = [];
  for (let at = isNegated ? 1 : 0; at < inside.length; ) {
    const isRange = inside[at + 1] === '-' && at + 2 < inside.length;
    ranges.push([inside[at]?.codePointAt(0) ?? 0, inside[isRange ? at + 2 : at]?.codePointAt(0) ?? 0]);
    at += isRange ? 3 : 1;
  }
  return (char) =>
    ranges.some(([from, to]) => (char.codePointAt(0) ?? 0) >= from && (char.codePointAt(0) ?? 0) <= to) !== isNegated;
}

export function tokensOf(pattern: string): Token[] {
  const chars = [...pattern];
  const lastClose = chars.lastIndexOf(']');
  const tokens: Token[] = [];
  for (let at = 0; at < chars.length; at++) {
    const char = chars[at];
    // A `]` that comes first is a member.
    const close = char === '[' && at < lastClose ? chars.indexOf(']', at + (chars[at + 1] === '!' ? 3 : 2)) : -1;
    if (close > 0) {
      tokens.push(classOf(chars.slice(at + 1, close)));
      at = close;
    } else tokens.push(char === '*' ? '*' : (other) => char === '?' || other === char);
  }
  return tokens;
}

/** Going back only to the last `*` keeps the time from growing with their number. */
function matches(tokens: Token[], chars: string[]): boolean {
  let [next, at, star, starAt] = [0, 0, -1, 0];
  while (at < chars.length) {
    const token = tokens[next];
    if (token === '*') [star, starAt] = [next++, at];
    else if (token?.(chars[at] ?? '')) [next, at] = [next + 1, at + 1];
    else if (star < 0) return false;
    else [next, at] = [star + 1, ++starAt];
  }
  return tokens.slice(next).every((token) => token === '*');
}

export class Wildcard {
  readonly #tokens: Token[];

  constructor(pattern: string) {
    this.#tokens = tokensOf(pattern);
  }

  matches(path: string): boolean {
    return matches(this.#tokens, [...path]);
  }

  matchesAllUnder(directory: string): boolean {
    return this.#tokens.at(-1) === '*' && this.matches(`${directory}/`);
  }

  mayMatchUnder(directory: string): boolean {
    const chars = [...`${directory}/`];
    for (const [at, char] of chars.entries()) {
      const token = this.#tokens[at];
      if (token === '*') return true;
      if (!token?.(char)) return false;
    }
    return this.#tokens.length > chars.length;
  }
}

export function matchesWildcard(pattern: string): (path: string) => boolean {
  const wildcard = new Wildcard(pattern);
  return (path) => wildcard.matches(path);
}
