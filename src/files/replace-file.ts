import { randomBytes } from 'node:crypto';
import { realpath, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { quote, S3ndError } from '../errors.js';
import { makeNamedDirectory } from './directories.js';
import { failing, kindOf } from './local-file.js';
import { close, lookAt, open, rename } from './quick-fs.js';

/** Where a path that the user named leads, with its directory made. */
export async function prepareNamedPath(path: string): Promise<string> {
  const target = await realpath(path).catch(() => path);
  await makeNamedDirectory(dirname(target));
  return target;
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
  const fd = await open(temporary, 'wx+', existing?.isFile() ? existing.mode & 0o777 : 0o666).catch(cannotWrite);
  try {
    // A file server may report a failed write only at the close.
    const result = await fill(fd, temporary).finally(() => close(fd).catch(cannotWrite));
    await rename(temporary, path).catch(cannotWrite);
    return result;
  } catch (error) {
    await unlink(temporary).catch(() => {});
    throw error;
  }
}
