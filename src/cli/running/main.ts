import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { messageOf, printable, systemCode } from '../../errors.js';
import { DETAILED_FLAG, exitStatusOf } from '../output/exit-status.js';

const drained = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));

/** Runs a program to its exit. An error becomes one line on standard error and status 1. */
export async function main(program: string, run: (args: string[]) => Promise<number>): Promise<never> {
  // Writing to a pipe whose reader has gone is no fault to report. A job that should stop for it listens too.
  let status = 0;
  process.stdout.on('error', (error) => {
    status = systemCode(error) === 'EPIPE' ? 128 + constants.signals.SIGPIPE : 1;
  });
  process.stderr.on('error', () => {});
  const own = await run(process.argv.slice(2)).catch((error) => {
    console.error(`${program}: ${printable(messageOf(error))}`);
    return process.argv.includes(`--${DETAILED_FLAG}`) ? exitStatusOf(error) : 1;
  });
  await Promise.all([drained(process.stdout), drained(process.stderr)]);
  // An unread standard input would keep the process alive.
  process.exit(own || status);
}

/**
 * The signals that end the program. Node forgets that nohup had it ignore a hang-up, but nohup also takes every
 * standard stream off the terminal, and that still shows.
 */
export function endingSignals(): NodeJS.Signals[] {
  if ([0, 1, 2].some(isatty)) return ['SIGINT', 'SIGTERM', 'SIGHUP'];
  process.on('SIGHUP', () => {});
  return ['SIGINT', 'SIGTERM'];
}
