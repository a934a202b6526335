import { destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { MiB } from '../config/units.js';

/** A reader that stops must not stop the uploads: lines beyond this much backlog are dropped. */
const MAX_BACKLOG = 16 * MiB;
const FLUSH_TIMEOUT_MS = 2000;

/** JSON lines on standard output. `close` resolves when they are all written. */
export function createLog(): { log: Logger; close(): Promise<void> } {
  const output = destination({ dest: 1, sync: false, maxLength: MAX_BACKLOG }).on('error', () => {});
  const options = {
    base: undefined,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label.toUpperCase() }) },
  };
  const close = () =>
    new Promise<void>((resolve) => {
      setTimeout(resolve, FLUSH_TIMEOUT_MS).unref();
      output.on('close', resolve).end();
    });
  return { log: pino(options, output), close };
}
