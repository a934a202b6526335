import type * as Levenshtein from 'fastest-levenshtein';
import { requireModule } from './package.js';

/** The known name that was most likely meant: one that is a few edits away, or that begins with what was typed. */
export function nearest(typed: string, known: readonly string[]): string | undefined {
  const { distance }: typeof Levenshtein = requireModule('fastest-levenshtein');
  const costOf = (name: string) => {
    const [a, b] = [typed.toLowerCase(), name.toLowerCase()];
    return Math.min(distance(a, b), a.length >= 3 && (b.startsWith(a) || b.endsWith(a)) ? 1.5 : Infinity);
  };
  const [best] = known.map((name) => ({ name, cost: costOf(name) })).sort((a, b) => a.cost - b.cost);
  return best && best.cost <= Math.max(2, typed.length / 3) ? best.name : undefined;
}

/** Ends a sentence about an unknown name, or is empty. */
export function didYouMean(typed: string, known: readonly string[], prefix = ''): string {
  const name = nearest(typed, known);
  return name === undefined ? '' : `; did you mean ${prefix}${name}?`;
}
