import { messageOf, printable } from '../errors.js';

const drained = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));

/** Runs a program to its exit. An error becomes one line on standard error and status 1. */
export async function main(program: string, run: (args: string[]) => Promise<number>): Promise<never> {
  const status = await run(process.argv.slice(2)).catch((error) => {
    console.error(`${program}: ${printable(messageOf(error))}`);
    return 1;
  });
  await Promise.all([drained(process.stdout), drained(process.stderr)]);
  // An unread standard input would keep the process alive.
  process.exit(status);
}
