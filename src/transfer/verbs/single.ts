// One upload or one download, as the daemon and the library make them.

import { checkKey, checkLocalPath, formatS3Uri, keyForFile, type S3Location } from '../../config/syntax/s3-uri.js';
import { naming } from '../../errors.js';
import { LocalFile } from '../../files/read/local-file.js';
import { fileChanged } from '../../files/read/stamp.js';
import { resolveDestination, writeAsStream } from '../../files/write/destination.js';
import { objectSink } from '../bucket/sink.js';
import { StoredObject } from '../bucket/stored-object.js';
import type { AnyIterable } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { StoredFile } from '../folder/stored-file.js';
import type { Sink, Source } from '../move/ends.js';
import { receiptOf, transfer } from '../move/transfer.js';
import type { CheckName, Receipt } from '../report.js';
import { intoStream, OutputStream } from '../stream/output.js';
import { StreamSource } from '../stream/source.js';
import { entryAt } from './names.js';

export interface UploadResult {
  uri: string;
  size: number;
  parts: number;
  /** Without quotes. It is not always an MD5. */
  etag: string;
  versionId?: string;
  receipt: Receipt;
}

export interface DownloadResult {
  uri: string;
  /** Bytes written. */
  size: number;
  etag: string;
  /** What they were checked against, and whether that was anything. */
  check: CheckName;
  verified: boolean;
}

/** Opened while the HEAD is under way; a large object would otherwise wait for their handshakes. */
const SPECULATIVE_CONNECTIONS = 8;

async function upload(job: Job, source: Source, location: S3Location): Promise<UploadResult> {
  const stored = await transfer(job, source, objectSink(location));
  const receipt = receiptOf(formatS3Uri(location), (await source.facts()).size, source, stored);
  const { uri, size, etag, versionId } = receipt;
  return { uri, size, parts: stored.parts ?? 1, etag, versionId, receipt };
}

export function uploadFile(job: Job, file: LocalFile, location: S3Location): Promise<UploadResult> {
  // It was empty when its key was chosen.
  if (file.size > 0 && location.key.endsWith('/')) return Promise.reject(fileChanged(file.stamp));
  return upload(job, new StoredFile(job, file), location);
}

/** The keys that an upload of a path may write. Which one it is shows only when the file is open. */
export const keysForPath = (path: string, location: S3Location) =>
  location.key.endsWith('/') ? [location, keyForFile(location, path)] : [location];

export function uploadPath(parent: Job, path: string, asked: S3Location): Promise<UploadResult> {
  const send = (job: Job, file: LocalFile, location: S3Location) => {
    job.spec.meter?.expect(file.size);
    return uploadFile(job, file, location);
  };
  const use = (work: (file: LocalFile) => Promise<UploadResult>) =>
    LocalFile.use(checkLocalPath(path), work, parent.signal);
  if (!asked.key.endsWith('/')) return parent.writing([asked], (job) => use((file) => send(job, file, asked)));
  return parent.reserving(keysForPath(path, asked), (reserved) =>
    use((file) => {
      const location = file.size > 0 ? checkKey(keyForFile(asked, path)) : asked;
      return reserved.writing([location], (job) => send(job, file, location));
    }),
  );
}

export async function uploadStream(
  job: Job,
  chunks: AnyIterable<Uint8Array>,
  location: S3Location,
  length?: number,
): Promise<UploadResult> {
  const source = new StreamSource(chunks, length);
  job.openAhead(location.bucket, 1);
  const result = await upload(job, source, location).finally(() => source.release());
  if (result.size > 0 && location.key.endsWith('/'))
    job.engine.observer.warn(
      `${result.uri} ends in / like a directory; a stream has no name to add, so it was stored under that very key`,
    );
  return result;
}

async function fetchInto(job: Job, location: S3Location, sink: Sink): Promise<DownloadResult> {
  const { versionId, range } = job.settings;
  const object = new StoredObject(job, { ...location, versionId }, undefined, range);
  job.openAhead(location.bucket, SPECULATIVE_CONNECTIONS);
  const { size, etag = '' } = await object.facts();
  job.spec.meter?.expect(size);
  const { check = 'none' } = await transfer(job, object, sink);
  return { uri: object.name, size, etag, check, verified: check !== 'none' };
}

/** To a stream, or to a path that the user named: a symlink there is followed, and a pipe or a device is written to. */
export async function download(job: Job, location: S3Location, to: string | OutputStream): Promise<DownloadResult> {
  if (typeof to !== 'string')
    return intoStream(job, to, (within, sink) => fetchInto(within, location, sink)).catch((error) =>
      Promise.reject(naming(error, formatS3Uri(location))),
    );
  const destination = await resolveDestination(checkLocalPath(to));
  if (destination.kind !== 'file')
    return writeAsStream(destination, job.signal, (stream) => download(job, location, new OutputStream(stream)));
  return job.twins.guard(destination.path, () => fetchInto(job, location, entryAt(job, to).sink({})));
}
