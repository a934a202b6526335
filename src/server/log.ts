import { destination, type Logger, pino } from 'pino';
import { KiB, MiB } from '../config/syntax/units.js';
import { isoTime } from '../format.js';

/** A reader that stops must not stop the uploads: lines beyond this much backlog are dropped. */
const MAX_BACKLOG = 16 * MiB;
const FLUSH_TIMEOUT_MS = 1500;
/** Each write wakes two threads, so after one line the next are gathered for this long, or up to this size. */
const BATCH = { ms: 100, characters: 64 * KiB };

/** JSON lines on standard output. `close` resolves with whether they were all written in time. */
export function createLog(): { log: Logger; close(): Promise<boolean> } {
  const output = destination({ dest: 1, sync: false, maxLength: MAX_BACKLOG }).on('error', () => {});
  const options = {
    base: undefined,
    timestamp: () => `,"time":"${isoTime(Date.now())}"`,
    formatters: { level: (label: string) => ({ level: label.toUpperCase() }) },
  };
  let batch = '';
  let timer: NodeJS.Timeout | undefined;
  const flush = () => {
    clearTimeout(timer);
    timer = batch ? setTimeout(flush, BATCH.ms).unref() : undefined;
    if (batch) output.write(batch);
    batch = '';
  };
  const write = (line: string) => {
    batch += line;
    if (!timer || batch.length >= BATCH.characters) flush();
  };
  // Ahead of pino's own listener, which writes out what it has.
  process.prependListener('exit', flush);
  const close = () =>
    new Promise<boolean>((resolve) => {
      setTimeout(resolve, FLUSH_TIMEOUT_MS, false).unref();
      flush();
      output.on('close', () => resolve(true)).end();
    });
  return { log: pino(options, { write }), close };
}
