import { destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { KiB, MiB } from '../config/units.js';

/** A reader that stops must not stop the uploads: lines beyond this much backlog are dropped. */
const MAX_BACKLOG = 16 * MiB;
const FLUSH_TIMEOUT_MS = 2000;
/** Each write wakes two threads, so lines are gathered for this long, or up to this size. */
const BATCH = { ms: 100, characters: 64 * KiB };

/** JSON lines on standard output. `close` resolves when they are all written. */
export function createLog(): { log: Logger; close(): Promise<void> } {
  const output = destination({ dest: 1, sync: false, maxLength: MAX_BACKLOG }).on('error', () => {});
  const options = {
    base: undefined,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label.toUpperCase() }) },
  };
  let batch = '';
  let timer: NodeJS.Timeout | undefined;
  const flush = () => {
    clearTimeout(timer);
    if (batch) output.write(batch);
    [batch, timer] = ['', undefined];
  };
  const write = (line: string) => {
    batch += line;
    if (batch.length >= BATCH.characters) flush();
    else timer ??= setTimeout(flush, BATCH.ms);
  };
  // Ahead of pino's own listener, which writes out what it has.
  process.prependListener('exit', flush);
  const close = () =>
    new Promise<void>((resolve) => {
      setTimeout(resolve, FLUSH_TIMEOUT_MS).unref();
      flush();
      output.on('close', resolve).end();
    });
  return { log: pino(options, { write }), close };
}
