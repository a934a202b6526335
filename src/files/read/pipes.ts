import { constants, createReadStream, fstatSync, openSync, read } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { MiB } from '../../config/syntax/units.js';
import { onFile } from '../../errors.js';
import { resolveDestination } from '../write/destination.js';

/** Gives the way to open the path if it is a pipe, as `<(command)` is, or standard input under another name. */
export async function pipeAt(path: string): Promise<(() => Readable) | undefined> {
  const stats = await stat(path).catch(() => undefined);
  if (!stats?.isFIFO() && !stats?.isSocket()) return undefined;
  const named = await resolveDestination(path);
  if (named.kind === 'descriptor')
    return () => (named.fd === 0 ? standardInput() : new Socket({ fd: named.fd, writable: false }));
  if (!stats.isFIFO()) return undefined;
  // Waiting for a writer inside `open` could not be interrupted. Only Linux is known to wait in the read instead.
  if (process.platform !== 'linux') return () => createReadStream(path);
  const open = () => new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
  return () => onFile('could not open file', path, open);
}

/** Node's own `stdin` reads a disk or a directory as empty, which would be stored as a success. */
export function standardInput(): Readable {
  const stats = fstatSync(0);
  const isStream = stats.isFIFO() || stats.isSocket() || process.stdin.isTTY;
  // Closed, descriptor 0 would go to the next socket, and libuv aborts when it comes to close that.
  const fs = { read, close: (_fd: number, done: () => void) => done() };
  return isStream ? process.stdin : createReadStream('', { fd: 0, fs, highWaterMark: MiB });
}
