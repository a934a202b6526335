import { randomBytes } from 'node:crypto';
import { lstat, mkdir, open, realpath, rename, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { S3Location } from '../config/s3-uri.js';
import { quote, S3ndError } from '../errors.js';
import { stampOf } from '../worker/file-stamp.js';
import { forEachConcurrently } from './concurrently.js';
import type { Job } from './job.js';
import { MOST_LARGE_STREAMS } from './link-gate.js';
import { failing, kindOf } from './local-file.js';
import { automaticPartSize, partsOf } from './plan.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';

/** Writes to a temporary file beside `path`, which gets that name only when it is whole and checked. */
export async function downloadObject(job: Job, object: RemoteObject, path: string): Promise<DownloadResult> {
  const { start, length } = resolveRange(job.settings.range, object.size);
  const cannotWrite = failing('could not write', path);
  const existing = await lstat(path).catch(() => undefined);
  if (existing && !existing.isFile() && !existing.isSymbolicLink()) {
    throw new S3ndError('FILE_ERROR', `could not write: ${quote(path)} is ${kindOf(existing)}`);
  }
  const temporary = join(dirname(path), `.s3nd-${randomBytes(8).toString('hex')}.part`);
  const file = await open(temporary, 'wx+', existing?.isFile() ? existing.mode & 0o777 : 0o666).catch(cannotWrite);
  try {
    const parts = partsOf(length, job.settings.partSize ?? automaticPartSize(length));
    await forEachConcurrently(parts, job.settings.concurrency ?? MOST_LARGE_STREAMS, job.signal, (part, signal) => {
      const piece = job.under(signal);
      const into = { kind: 'file', fd: file.fd, start: part.start, length: part.length } as const;
      return piece.inTurn(part.length, () => object.fetch(piece, start + part.start, into));
    });
    let sha256: string | undefined;
    if (object.sha256For(length)) {
      const stamp = stampOf(temporary, await file.stat({ bigint: true }));
      ({ sha256 } = await job.digest({ kind: 'file', fd: file.fd, start: 0, length, stamp }, ['sha256']));
    }
    const result = object.conclude(length, sha256);
    // A file server may report a failed write only now.
    await file.close().catch(cannotWrite);
    await rename(temporary, path).catch(cannotWrite);
    return result;
  } catch (error) {
    await Promise.allSettled([file.close(), unlink(temporary)]);
    throw error;
  }
}

/** To a path that the user named, so a symlink there is followed. */
export async function downloadFile(job: Job, location: S3Location, path: string): Promise<DownloadResult> {
  const object = await RemoteObject.find(job, location);
  job.spec.meter?.expect(resolveRange(job.settings.range, object.size).length);
  const target = await realpath(path).catch(() => path);
  await mkdir(dirname(target), { recursive: true }).catch(failing('could not create directory', dirname(target)));
  return downloadObject(job, object, target);
}
