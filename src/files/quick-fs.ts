// The calls made for every file of a tree, where trips through the thread pool would cost more than the transfer.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { unlessBlocking } from './blocking.js';

const pooled = {
  open: promisify(fs.open),
  close: promisify(fs.close),
  lstat: promisify(fs.lstat),
  rename: promisify(fs.rename),
};

export const open = async (path: string, flags: fs.OpenMode, mode?: number) =>
  unlessBlocking(
    () => fs.openSync(path, flags, mode),
    () => pooled.open(path, flags, mode),
  );

export const close = async (fd: number) =>
  unlessBlocking(
    () => fs.closeSync(fd),
    () => pooled.close(fd),
  );

export const rename = async (from: string, to: string) =>
  unlessBlocking(
    () => fs.renameSync(from, to),
    () => pooled.rename(from, to),
  );

/** Undefined where there is nothing, or nothing can be seen. */
export async function lookAt(path: string): Promise<fs.Stats | undefined> {
  try {
    return await unlessBlocking(
      () => fs.lstatSync(path, { throwIfNoEntry: false }),
      () => pooled.lstat(path),
    );
  } catch {
    return undefined;
  }
}
