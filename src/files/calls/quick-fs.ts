// The calls made for every downloaded file. On local storage they are made in place, since trips through the thread
// pool would cost more than the transfer.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { S3ndError, systemReason } from '../../errors.js';
import { SMALL_BODY } from '../ranges.js';
import { pooled } from './aside.js';
import { storageOf } from './storage.js';

/** The files of a download come many to a directory, and its mount is asked about only so often. */
const ASK_AGAIN_MS = 100;
let latest = { directory: '', isLocal: false, at: -Infinity };

function isInLocalDirectory(path: string): boolean {
  const [directory, at] = [dirname(path), performance.now()];
  if (directory !== latest.directory || !latest.isLocal || at - latest.at > ASK_AGAIN_MS)
    latest = { directory, isLocal: storageOf(directory) !== 'remote', at };
  return latest.isLocal;
}

export const open = async (path: string, flags: fs.OpenMode, mode?: number) =>
  isInLocalDirectory(path) ? fs.openSync(path, flags, mode) : pooled.open(path, flags, mode);

export const close = async (fd: number) => (storageOf(fd) === 'remote' ? pooled.close(fd) : fs.closeSync(fd));

export const read = async (fd: number, into: Buffer, position: number) =>
  into.length <= SMALL_BODY && storageOf(fd) !== 'remote'
    ? fs.readSync(fd, into, 0, into.length, position)
    : (await pooled.read(fd, into, 0, into.length, position)).bytesRead;

export const rename = async (from: string, to: string) =>
  isInLocalDirectory(to) ? fs.renameSync(from, to) : fs.promises.rename(from, to);

/** Undefined where there is nothing, or nothing can be seen. */
export async function lookAt(path: string): Promise<fs.Stats | undefined> {
  try {
    return isInLocalDirectory(path) ? fs.lstatSync(path, { throwIfNoEntry: false }) : await fs.promises.lstat(path);
  } catch {
    return undefined;
  }
}

export const cannotReadBack = (error: unknown) =>
  new S3ndError('FILE_ERROR', `could not read the download back: ${systemReason(error)}`);

/** Fills `into` from a file that we are still writing, so that its times and its size say nothing. */
export async function readBack(fd: number, into: Buffer, position: number): Promise<Buffer> {
  try {
    for (let filled = 0; filled < into.length; ) {
      const got = await read(fd, into.subarray(filled), position + filled);
      if (got === 0) throw new Error('it has been cut short');
      filled += got;
    }
    return into;
  } catch (error) {
    throw cannotReadBack(error);
  }
}
