import { constants, fchmodSync, fchownSync, fsync, type Stats } from 'node:fs';
import { link, open as openHandle, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { alreadyExists, naming, quote, S3ndError, systemCode } from '../../errors.js';
import type { Attributes } from '../attributes.js';
import { setAttributes } from '../attributes.js';
import { close, lookAt, open, rename } from '../calls/quick-fs.js';
import { failing, kindOf } from '../read/local-file.js';
import { newPartialName, sweep } from './partial-files.js';

/** Only root may give a file away, and others may still keep its group. Special bits stay only with the owner. */
function keepOwnerAndMode(fd: number, { uid, gid, mode }: Stats): void {
  const tries = (change: () => void) => {
    try {
      change();
      return true;
    } catch {
      return false;
    }
  };
  const isKept = tries(() => fchownSync(fd, uid, gid));
  if (!isKept) tries(() => fchownSync(fd, -1, gid));
  // Some file systems have no modes.
  tries(() => fchmodSync(fd, mode & (isKept ? 0o7777 : 0o777)));
}

export interface Replacing {
  /** Fails with ALREADY_EXISTS rather than replace anything. */
  noClobber?: boolean;
  /** Has the file on the disk before it returns. */
  isDurable?: boolean;
  attributes?(): Attributes;
  /** A temporary file that may be there already, and that stays after the failures which `staysAfter`. */
  kept?: { name: string; staysAfter(error: unknown): boolean };
}

/** A link under that name is replaced: writing through it would change another file. */
async function reopen(path: string, mode: number): Promise<number> {
  const found = await lookAt(path);
  const isPlain = found?.isFile() && found.nlink === 1;
  const fd = isPlain ? await open(path, constants.O_RDWR | constants.O_NOFOLLOW).catch(() => undefined) : undefined;
  if (fd === undefined && found) await unlink(path);
  return fd ?? open(path, 'wx+', mode);
}

/** Unlike a rename, a link fails if the name is taken. Some file systems have none, and there the earlier look must do. */
async function linkIntoPlace(temporary: string, path: string): Promise<void> {
  try {
    await link(temporary, path);
  } catch (error) {
    if (systemCode(error) === 'EEXIST' || (await lookAt(path))) throw alreadyExists(path);
    return rename(temporary, path);
  }
  await unlink(temporary);
}

async function syncDirectory(path: string): Promise<void> {
  const directory = await openHandle(path, 'r');
  // Not every system can sync a directory.
  await directory.sync().catch(() => {});
  await directory.close();
}

/** Has `fill` write a temporary file beside `path`, which gets that name only if `fill` succeeds. */
export async function replaceFile<Result>(
  path: string,
  fill: (fd: number) => Promise<Result>,
  { noClobber, isDurable, attributes, kept }: Replacing = {},
): Promise<Result> {
  const cannotWrite = (error: unknown) =>
    error instanceof S3ndError ? Promise.reject(error) : failing('could not write', path)(error);
  const existing = await lookAt(path);
  if (existing && noClobber) throw alreadyExists(path);
  if (existing && !existing.isFile() && !existing.isSymbolicLink()) {
    throw new S3ndError('FILE_ERROR', `could not write: ${quote(path)} is ${kindOf(existing)}`);
  }
  const temporary = join(dirname(path), kept?.name ?? newPartialName());
  const mode = existing?.isFile() ? 0o600 : 0o666;
  const fd = await (kept ? reopen(temporary, mode) : open(temporary, 'wx+', mode)).catch(cannotWrite);
  const sweeping = sweep(dirname(path));
  const fillAndFinish = async () => {
    // A worker knows only the descriptor.
    const result = await fill(fd).catch((error) => Promise.reject(naming(error, quote(path))));
    if (existing?.isFile()) keepOwnerAndMode(fd, existing);
    if (attributes) await setAttributes(fd, path, attributes());
    if (isDurable) await promisify(fsync)(fd).catch(cannotWrite);
    return result;
  };
  try {
    // A file server may report a failed write only at the close.
    const result = await fillAndFinish().finally(() => close(fd).catch(cannotWrite));
    await (noClobber ? linkIntoPlace : rename)(temporary, path).catch(cannotWrite);
    if (isDurable) await syncDirectory(dirname(path)).catch(cannotWrite);
    return result;
  } catch (error) {
    if (!kept?.staysAfter(error)) await unlink(temporary).catch(() => {});
    throw error;
  } finally {
    await sweeping;
  }
}
