import { dirname } from 'node:path';
import { checkLocalPath, type S3Location } from '../../config/syntax/s3-uri.js';
import { attributesIn } from '../../files/attributes.js';
import { resolveDestination, writeAsStream } from '../../files/write/destination.js';
import { makeNamedDirectory } from '../../files/write/directories.js';
import type { Replacing } from '../../files/write/replace-file.js';
import { replaceFile } from '../../files/write/replace-file.js';
import { ANOTHER_RUN, spoilsProgress, startOver } from '../continue/claim.js';
import { KeptDownload } from '../continue/download.js';
import type { Job } from '../engine/job.js';
import { OutputStream } from '../streams/output.js';
import { fill } from './fill.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';
import { downloadStream } from './stream.js';

/** The object appears at `path` only when it is whole and checked. */
export async function downloadObject(
  job: Job,
  object: RemoteObject,
  path: string,
  { isDurable, attributes }: Replacing = {},
): Promise<DownloadResult> {
  const { noClobber, preserve, range } = job.settings;
  const recorded = () => {
    const { mode, modified = object.modified } = attributesIn(object.metadata);
    return { mode, modified };
  };
  const replacing = { noClobber, isDurable, attributes: preserve ? recorded : attributes };
  const kept = job.settings.continue && (await KeptDownload.claim(job, object, resolveRange(range, object), path));
  if (!kept) return replaceFile(path, (fd) => fill(job, object, fd), replacing);
  let [isKept, isTaken] = [false, false];
  const onTaken = () => {
    // The record is then the other run's too.
    isKept = isTaken = true;
    startOver(job, object.location, ANOTHER_RUN);
  };
  const staysAfter = (error: unknown) => {
    isKept = !spoilsProgress(error);
    return isKept;
  };
  return replaceFile(path, (fd) => fill(job, object, fd, isTaken ? undefined : kept), {
    ...replacing,
    kept: { name: kept.partial, staysAfter, onTaken },
  }).finally(() => kept.close(isKept));
}

/** To a path that the user named, so a symlink there is followed, and a pipe or a device is written to. */
export async function downloadFile(job: Job, location: S3Location, path: string): Promise<DownloadResult> {
  const destination = await resolveDestination(checkLocalPath(path));
  if (destination.kind !== 'file')
    return writeAsStream(destination, job.signal, (stream) => downloadStream(job, location, new OutputStream(stream)));
  const object = await RemoteObject.find(job, location);
  job.spec.meter?.expect(resolveRange(job.settings.range, object).length);
  await makeNamedDirectory(dirname(destination.path));
  return job.twins.guard(destination.path, () => downloadObject(job, object, destination.path));
}
