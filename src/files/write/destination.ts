// What a path that the user named as a destination really is.

import { constants, createWriteStream, open as openFile, openSync } from 'node:fs';
import { readlink, realpath, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { basename, dirname, isAbsolute, join } from 'node:path';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Signal } from '../../abort.js';
import { failing, fileError, systemCode, throwIfAborted } from '../../errors.js';

/** A file to be replaced whole, one of our own descriptors, or a pipe or device to be written to. */
export type Destination = { kind: 'file' | 'pipe' | 'device'; path: string } | { kind: 'descriptor'; fd: number };

const MAX_LINKS = 40;
const READER_POLL_MS = 50;
const OWN_DESCRIPTOR = new RegExp(`^(?:/proc/${process.pid}(?:/task/\\d+)?|/dev)/fd/(\\d+)$`);

/** Follows links one at a time: that to a descriptor may lead to a file that the shell opened for appending. */
export async function resolveDestination(named: string): Promise<Destination> {
  let path = named;
  for (let links = 0; links < MAX_LINKS; links++) {
    const directory = await realpath(dirname(path)).catch(() => dirname(path));
    const [, fd] = OWN_DESCRIPTOR.exec(join(directory, basename(path))) ?? [];
    if (fd) return { kind: 'descriptor', fd: Number(fd) };
    const target = await readlink(path).catch(() => undefined);
    if (target === undefined) break;
    path = isAbsolute(target) ? target : `${directory}/${target}`;
  }
  const stats = await stat(named).catch((error) =>
    systemCode(error) === 'ELOOP' ? failing('could not write', named)(error) : undefined,
  );
  if (stats?.isFIFO()) return { kind: 'pipe', path: named };
  return stats?.isCharacterDevice() || stats?.isBlockDevice()
    ? { kind: 'device', path: named }
    : { kind: 'file', path };
}

/** Waiting for a reader inside `open` could not be interrupted. */
async function openPipe(path: string, signal: Signal): Promise<Writable> {
  for (; ; await sleep(READER_POLL_MS)) {
    throwIfAborted(signal);
    try {
      return new Socket({ fd: openSync(path, constants.O_WRONLY | constants.O_NONBLOCK), readable: false });
    } catch (error) {
      if (systemCode(error) !== 'ENXIO') throw fileError('could not write', path, error);
    }
  }
}

/** Has `fill` write to a destination that is not a file, and closes only what it opened. */
export async function writeAsStream<Result>(
  destination: Destination,
  signal: Signal,
  fill: (stream: Writable) => Promise<Result>,
): Promise<Result> {
  // A failed write reports its error itself.
  const quiet = (stream: Writable) => stream.on('error', () => {});
  if (destination.kind === 'descriptor') {
    const { fd } = destination;
    return fill(
      fd === 1 ? process.stdout : fd === 2 ? process.stderr : quiet(createWriteStream('', { fd, autoClose: false })),
    );
  }
  const { kind, path } = destination;
  const openDevice = () =>
    promisify(openFile)(path, constants.O_WRONLY | constants.O_NOCTTY).catch(failing('could not write', path));
  const stream = kind === 'pipe' ? await openPipe(path, signal) : createWriteStream('', { fd: await openDevice() });
  return fill(quiet(stream)).finally(() => stream.destroy());
}
