import { isatty } from 'node:tty';

/**
 * The signals that end the program. Node forgets that nohup had it ignore a hang-up, but nohup also takes every
 * standard stream off the terminal, and that still shows.
 */
export function endingSignals(): NodeJS.Signals[] {
  if ([0, 1, 2].some(isatty)) return ['SIGINT', 'SIGTERM', 'SIGHUP'];
  process.on('SIGHUP', () => {});
  return ['SIGINT', 'SIGTERM'];
}
