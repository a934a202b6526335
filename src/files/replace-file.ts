import { randomBytes } from 'node:crypto';
import { fchmodSync, fchownSync, type Stats } from 'node:fs';
import { unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { quote, S3ndError } from '../errors.js';
import { failing, kindOf } from './local-file.js';
import { close, lookAt, open, rename } from './quick-fs.js';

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

/** Has `fill` write a temporary file beside `path`, which gets that name only if `fill` succeeds. */
export async function replaceFile<Result>(
  path: string,
  fill: (fd: number, temporary: string) => Promise<Result>,
): Promise<Result> {
  const cannotWrite = failing('could not write', path);
  const existing = await lookAt(path);
  if (existing && !existing.isFile() && !existing.isSymbolicLink()) {
    throw new S3ndError('FILE_ERROR', `could not write: ${quote(path)} is ${kindOf(existing)}`);
  }
  const temporary = join(dirname(path), `.s3nd-${randomBytes(8).toString('hex')}.part`);
  const fd = await open(temporary, 'wx+', existing?.isFile() ? 0o600 : 0o666).catch(cannotWrite);
  try {
    // A file server may report a failed write only at the close.
    const filling = fill(fd, temporary).then((filled) => {
      if (existing?.isFile()) keepOwnerAndMode(fd, existing);
      return filled;
    });
    const result = await filling.finally(() => close(fd).catch(cannotWrite));
    await rename(temporary, path).catch(cannotWrite);
    return result;
  } catch (error) {
    await unlink(temporary).catch(() => {});
    throw error;
  }
}
