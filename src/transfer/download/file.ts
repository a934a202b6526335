import { randomBytes } from 'node:crypto';
import { fstatSync } from 'node:fs';
import { mkdir, realpath, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { S3Location } from '../../config/s3-uri.js';
import { quote, S3ndError } from '../../errors.js';
import { failing, kindOf } from '../../files/local-file.js';
import { close, lookAt, open, rename } from '../../files/quick-fs.js';
import { stampOf } from '../../files/stamp.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { MOST_LARGE_STREAMS } from '../engine/link-gate.js';
import { automaticPartSize, type Part, partsOf } from '../parts.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';

async function fill(job: Job, object: RemoteObject, fd: number, path: string): Promise<DownloadResult> {
  const { range, concurrency = MOST_LARGE_STREAMS } = job.settings;
  const { start, length } = resolveRange(range, object.size);
  const fetch = (piece: Job, part: Pick<Part, 'start' | 'length'>) =>
    piece.inTurn(part.length, () => object.fetch(piece, start + part.start, { kind: 'file', fd, ...part }));
  const partSize = job.settings.partSize ?? automaticPartSize(length);
  if (length <= partSize) await fetch(job, { start: 0, length });
  else
    await forEachConcurrently(partsOf(length, partSize), concurrency, job.signal, (part, signal) =>
      fetch(job.under(signal), part),
    );

  if (!object.sha256For(length)) return object.conclude(length, undefined);
  const stamp = stampOf(path, fstatSync(fd, { bigint: true }));
  const { sha256 } = await job.digest({ kind: 'file', fd, start: 0, length, stamp }, ['sha256']);
  return object.conclude(length, sha256);
}

/** Writes to a temporary file beside `path`, which gets that name only when it is whole and checked. */
export async function downloadObject(job: Job, object: RemoteObject, path: string): Promise<DownloadResult> {
  const cannotWrite = failing('could not write', path);
  const existing = await lookAt(path);
  if (existing && !existing.isFile() && !existing.isSymbolicLink()) {
    throw new S3ndError('FILE_ERROR', `could not write: ${quote(path)} is ${kindOf(existing)}`);
  }
  const temporary = join(dirname(path), `.s3nd-${randomBytes(8).toString('hex')}.part`);
  const fd = await open(temporary, 'wx+', existing?.isFile() ? existing.mode & 0o777 : 0o666).catch(cannotWrite);
  try {
    // A file server may report a failed write only at the close.
    const result = await fill(job, object, fd, temporary).finally(() => close(fd).catch(cannotWrite));
    await rename(temporary, path).catch(cannotWrite);
    return result;
  } catch (error) {
    await unlink(temporary).catch(() => {});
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
