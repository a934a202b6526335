import { resolve } from 'node:path';
import { oneOf, parseNamed } from '../../config/syntax/values.js';
import { invalid, quote, type S3ndError } from '../../errors.js';
import { awsStyle, globStyle, type Rule, type Selection } from './styles.js';

export interface Patterns {
  include?: readonly string[];
  exclude?: readonly string[];
  /** Patterns whose order matters. They follow `exclude` and then `include`. */
  filters?: readonly ({ include: string } | { exclude: string })[];
  /** `aws` reads them as the AWS CLI does. By default they are globs, and differences from that are pointed out. */
  filterStyle?: 'glob' | 'aws';
}

export const PATTERN_OPTIONS = ['include', 'exclude', 'filters', 'filterStyle'] as const;

export interface Filter extends Selection {
  /** Like `takes`, but gives an error where the user may well have meant to spare it. */
  takesForDeletion(relativePath: string): boolean | S3ndError;
}

interface Context {
  /** The local directory that the patterns apply to, if there is one. */
  root?: string;
  warn(message: string): void;
}

const CHOOSE = 'choose with --filter-style aws or --filter-style glob';

function rulesOf({ include = [], exclude = [], filters = [] }: Patterns): Rule[] {
  if (![include, exclude, filters].every(Array.isArray)) throw invalid('include, exclude and filters must be lists');
  const rules = [
    ...exclude.map((pattern) => ({ includes: false, pattern })),
    ...include.map((pattern) => ({ includes: true, pattern })),
    ...filters.map((filter) =>
      'include' in filter ? { includes: true, pattern: filter.include } : { includes: false, pattern: filter.exclude },
    ),
  ];
  if (rules.some(({ pattern }) => typeof pattern !== 'string' || (/^\.?\/*$/.test(pattern) && pattern !== '.')))
    throw invalid('an include or exclude pattern is empty');
  return rules;
}

/** The AWS CLI matches an absolute pattern against the whole path. */
function fromRoot(rules: Rule[], root: string | undefined): Rule[] {
  const start = root && `${resolve(root).replace(/\/$/, '')}/`;
  return rules.map(({ includes, pattern }) => ({
    includes,
    pattern: start && pattern.startsWith(start) && pattern !== start ? pattern.slice(start.length) : pattern,
  }));
}

/** An include that our excludes wholly cover would be passed over, where the AWS CLI takes its files. */
function refuseIdleIncludes(rules: Rule[], ours: Selection, theirs: Selection): void {
  for (const { includes, pattern } of rules) {
    // A path that the pattern matches, and that others match only if they match whatever it does.
    const sample = pattern
      .replace(/\[([^!^\]])[^\]]*\]/g, '$1')
      .replace(/\*+/g, '\u{1}\u{2}')
      .replace(/\?|\[[^\]]+\]/g, '\u{1}');
    if (includes && theirs.takes(sample) && ![sample, `\u{1}/${sample}`].some(ours.takes)) {
      throw invalid(
        `--include ${quote(pattern)} can take nothing, since as globs an exclude beats an include, but the AWS CLI lets the last match win; ${CHOOSE}`,
      );
    }
  }
}

function guarded(rules: Rule[], { root, warn }: Context): Filter {
  const relative = fromRoot(rules, root);
  // As a glob, a pattern with the source's own path in front would match nothing.
  const anchored = relative.filter((rule, index) => rule.pattern !== rules[index]?.pattern);
  const ours = globStyle([
    ...rules,
    ...anchored.map(({ includes, pattern }) => ({ includes, pattern: `/${pattern}` })),
  ]);
  const theirs = awsStyle(relative);
  refuseIdleIncludes(relative, ours, theirs);
  let hasWarned = false;
  const compare = (path: string, here: boolean, there: boolean) => {
    if (here === there || hasWarned) return here;
    hasWarned = true;
    warn(`these filters ${here ? 'take' : 'leave out'} ${quote(path)}, unlike the AWS CLI's; ${CHOOSE}`);
    return here;
  };
  const takes = (path: string) => compare(path, ours.takes(path), theirs.takes(path));
  return {
    takes,
    enters: (path) => ours.enters(path) || compare(`${path}/`, false, theirs.enters(path)),
    takesForDeletion: (path) =>
      ours.takes(path) && !theirs.takes(path)
        ? invalid(`not deleted, since with these filters the AWS CLI would spare it; ${CHOOSE}`)
        : takes(path),
  };
}

export const TAKE_ALL: Filter = { takes: () => true, enters: () => true, takesForDeletion: () => true };

export function createFilter(patterns: Patterns, context: Context): Filter {
  const rules = rulesOf(patterns);
  const { filterStyle } = patterns;
  const style =
    filterStyle === undefined
      ? undefined
      : parseNamed('filter style', `${filterStyle}`, { parse: oneOf(['glob', 'aws']), example: 'aws' });
  if (rules.length === 0) return TAKE_ALL;
  if (!style) return guarded(rules, context);
  const selection = style === 'aws' ? awsStyle(fromRoot(rules, context.root)) : globStyle(rules);
  return { ...selection, takesForDeletion: selection.takes };
}
