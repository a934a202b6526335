import { AGE, duration, integer, oneOf, parseNamed } from '../../config/syntax/values.js';
import { invalid } from '../../errors.js';
import { COMPARISONS } from './compare.js';

interface Given {
  compare?: string;
  delete?: boolean;
  maxDelete?: string | number;
  allowEmptySource?: boolean;
  ignoreErrors?: boolean;
}

/** Checks what the command and the library take for a sync. Deleting takes `true` itself, not just a true value. */
export function parseSyncChoices(given: Given) {
  const { compare = 'sha256', maxDelete } = given;
  if (maxDelete !== undefined && given.delete !== true) throw invalid('--max-delete needs --delete');
  if (given.ignoreErrors && given.delete !== true) throw invalid('--ignore-errors needs --delete');
  return {
    compare: parseNamed('--compare', `${compare}`, { parse: oneOf(COMPARISONS), example: 'etag' }),
    delete: given.delete === true,
    maxDelete:
      maxDelete === undefined
        ? undefined
        : parseNamed('--max-delete', `${maxDelete}`, { parse: integer(0), example: '100' }),
    allowEmptySource: given.allowEmptySource === true,
    ignoreErrors: given.ignoreErrors === true,
  };
}

/** A number is milliseconds. */
export function parseSettle(name: string, given: number | string | undefined): number | undefined {
  const text = typeof given === 'number' ? `${given}ms` : given;
  return text === undefined ? undefined : parseNamed(name, text, { parse: duration, example: '10s' });
}

/** Gives milliseconds, and takes a number for those. */
export const parseAge = (name: string, given: number | string | undefined) =>
  given === undefined ? undefined : parseNamed(name, typeof given === 'number' ? `${given}ms` : given, AGE);
