import { printable } from '../errors.js';
import { nearest } from '../suggest.js';
import { SETTINGS } from './settings.js';

const PREFIX = 'S3ND_';

/** A warning for each variable that looks like a setting and is none. A misspelt guard is a guard that is off. */
export function unknownVariables(env: NodeJS.ProcessEnv): string[] {
  const known = Object.values(SETTINGS).map(({ variable }): string => variable);
  const unknown = Object.keys(env).filter((name) => name.toUpperCase().startsWith(PREFIX) && !known.includes(name));
  return unknown.map((name) => {
    // The prefix that they share would make any two names look alike.
    const meant = nearest(
      name.slice(PREFIX.length),
      known.map((each) => each.slice(PREFIX.length)),
    );
    return `${printable(name)} is not a setting, and is ignored${meant ? `; did you mean ${PREFIX}${meant}?` : ''}`;
  });
}
