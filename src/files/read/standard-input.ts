import { createReadStream, fstatSync, read } from 'node:fs';
import type { Readable } from 'node:stream';
import { MiB } from '../../config/syntax/units.js';

/** Node's own `stdin` reads a disk or a directory as empty, which would be stored as a success. */
export function standardInput(): Readable {
  const stats = fstatSync(0);
  const isStream = stats.isFIFO() || stats.isSocket() || process.stdin.isTTY;
  // Closed, descriptor 0 would go to the next socket, and libuv aborts when it comes to close that.
  const fs = { read, close: (_fd: number, done: () => void) => done() };
  return isStream ? process.stdin : createReadStream('', { fd: 0, fs, highWaterMark: MiB });
}
