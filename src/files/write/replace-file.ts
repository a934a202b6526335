import { constants, fchmodSync, fchownSync, fstatSync, fsync, type Stats } from 'node:fs';
import { link, open as openHandle, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { alreadyExists, failing, ifPossible, naming, quote, S3ndError, systemCode } from '../../errors.js';
import { type Attributes, setAttributes } from '../attributes.js';
import { close, lookAt, open, rename } from '../calls/quick-fs.js';
import { kindOf } from '../read/local-file.js';
import { tryLockFile } from '../state/lock.js';
import { lockNameOf, newPartialName, sweep } from './partial-files.js';

/** Only root may give a file away, and others may still keep its group. Special bits stay only with the owner. */
function keepOwnerAndMode(fd: number, { uid, gid, mode }: Stats): void {
  const tries = (change: () => unknown) => ifPossible(() => change() ?? true);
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
  attributes?(): Promise<Attributes>;
  /** A temporary file that may be there already, and that stays after the failures which `staysAfter`. If another run has it, a new one is used. */
  kept?: { name: string; staysAfter(error: unknown): boolean; onTaken(): void };
}

/** A link under that name is replaced: writing through it would change another file. */
async function reopen(path: string, mode: number): Promise<number> {
  const found = await lookAt(path);
  const isPlain = found?.isFile() && found.nlink === 1;
  const fd = isPlain ? await open(path, constants.O_RDWR | constants.O_NOFOLLOW).catch(() => undefined) : undefined;
  if (fd === undefined && found) await unlink(path);
  return fd ?? open(path, 'wx+', mode);
}

/** Gives nothing if another run is writing it. The lock must last until the file has its real name, or is removed. */
async function openLocked(path: string, mode: number) {
  const fd = await reopen(path, mode).catch((error) =>
    systemCode(error) === 'EEXIST' ? undefined : Promise.reject(error),
  );
  if (fd === undefined) return undefined;
  const unlock = await tryLockFile(fd, lockNameOf(path)).catch(() => undefined);
  // Its last holder may have renamed it since we opened it.
  if (unlock && (await lookAt(path))?.ino === fstatSync(fd).ino) return { fd, unlock };
  await Promise.all([unlock?.(), close(fd)]);
  return undefined;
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

/** For a file that was there already. */
export const makeDurable = (fd: number, path: string) =>
  Promise.all([promisify(fsync)(fd), syncDirectory(dirname(path))]).catch(failing('could not write', path));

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
  if (existing && !existing.isFile() && !existing.isSymbolicLink())
    throw new S3ndError('FILE_ERROR', `could not write: ${quote(path)} is ${kindOf(existing)}`);
  const mode = existing?.isFile() ? 0o600 : 0o666;
  const locked = kept && (await openLocked(join(dirname(path), kept.name), mode).catch(cannotWrite));
  if (!locked) kept?.onTaken();
  const temporary = join(dirname(path), locked ? kept.name : newPartialName());
  const fd = locked?.fd ?? (await open(temporary, 'wx+', mode).catch(cannotWrite));
  const sweeping = sweep(dirname(path));
  const fillAndFinish = async () => {
    // A worker knows only the descriptor.
    const result = await fill(fd).catch((error) => Promise.reject(naming(error, quote(path))));
    if (existing?.isFile()) keepOwnerAndMode(fd, existing);
    if (attributes) await setAttributes(fd, path, await attributes());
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
    if (!locked || !kept.staysAfter(error)) await unlink(temporary).catch(() => {});
    throw error;
  } finally {
    await locked?.unlock();
    await sweeping;
  }
}
