import { constants } from 'node:os';
import { messageOf, printable, systemCode } from '../errors.js';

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
    return 1;
  });
  await Promise.all([drained(process.stdout), drained(process.stderr)]);
  // An unread standard input would keep the process alive.
  process.exit(own || status);
}
