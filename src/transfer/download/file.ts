import { dirname } from 'node:path';
import { checkLocalPath, type S3Location } from '../../config/syntax/s3-uri.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { attributesIn } from '../../files/attributes.js';
import { stampNow } from '../../files/read/stamp.js';
import { resolveDestination, writeAsStream } from '../../files/write/destination.js';
import { makeNamedDirectory } from '../../files/write/directories.js';
import type { Replacing } from '../../files/write/replace-file.js';
import { replaceFile } from '../../files/write/replace-file.js';
import { MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import type { Job } from '../engine/job.js';
import { automaticPartSize } from '../parts.js';
import { OutputStream } from '../streams/output.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';
import { fetchInRanges, type Range } from './stragglers.js';
import { downloadStream } from './stream.js';

async function fill(job: Job, object: RemoteObject, fd: number, path: string): Promise<DownloadResult> {
  const { range, concurrency = MOST_LARGE_STREAMS } = job.settings;
  const { start, length } = resolveRange(range, object.size);
  const fetch = (piece: Job, part: Range, onProgress?: (bytes: number) => void) =>
    object.fetch(piece, start + part.start, { kind: 'file', fd, ...part }, onProgress);
  const partSize = chosenPartSize(job.settings) ?? automaticPartSize(length);
  const whole = () => fetch(job, { start: 0, length });
  // Without an ETag, nothing would show that two ranges are of one version.
  if (length <= partSize || !object.etag) await whole();
  else {
    await fetchInRanges(job, length, partSize, concurrency, fetch).catch((error) =>
      error?.storeCode === 'RangeIgnored' && length === object.size ? whole() : Promise.reject(error),
    );
  }

  if (!object.sha256For(length)) return object.conclude(length, undefined);
  const stamp = await stampNow(fd, path);
  const { sha256 } = await job.digest({ kind: 'file', fd, start: 0, length, stamp }, ['sha256']);
  return object.conclude(length, sha256);
}

/** The object appears at `path` only when it is whole and checked. */
export function downloadObject(
  job: Job,
  object: RemoteObject,
  path: string,
  { isDurable, attributes }: Replacing = {},
): Promise<DownloadResult> {
  const { noClobber, preserve } = job.settings;
  const kept = () => {
    const { mode, modified = object.modified } = attributesIn(object.metadata);
    return { mode, modified };
  };
  const replacing = { noClobber, isDurable, attributes: preserve ? kept : attributes };
  return replaceFile(path, (fd, temporary) => fill(job, object, fd, temporary), replacing);
}

/** To a path that the user named, so a symlink there is followed, and a pipe or a device is written to. */
export async function downloadFile(job: Job, location: S3Location, path: string): Promise<DownloadResult> {
  const destination = await resolveDestination(checkLocalPath(path));
  if (destination.kind !== 'file')
    return writeAsStream(destination, job.signal, (stream) => downloadStream(job, location, new OutputStream(stream)));
  const object = await RemoteObject.find(job, location);
  job.spec.meter?.expect(resolveRange(job.settings.range, object.size).length);
  await makeNamedDirectory(dirname(destination.path));
  return job.twins.guard(destination.path, () => downloadObject(job, object, destination.path));
}
