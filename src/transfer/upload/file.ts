import { resolve } from 'node:path';
import { unlessAborted } from '../../abort.js';
import { checkKey, checkLocalPath, formatS3Uri, keyForFile, type S3Location } from '../../config/syntax/s3-uri.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { alreadyExists } from '../../errors.js';
import { attributeMetadata } from '../../files/attributes.js';
import type { Source } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import { LocalFile } from '../../files/read/local-file.js';
import { fileChanged } from '../../files/read/stamp.js';
import { Forecast } from '../../scheduler/core/queue/link-room.js';
import type { ObjectInput, ObjectReply } from '../../worker/messages.js';
import { uploadInParts } from '../continue/upload.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { partsAtOnce } from '../engine/parts-at-once.js';
import { bareETag, checkExpected, expectedDigests, type ObjectHeaders, objectHeaders } from '../objects/headers.js';
import { countParts, partsOf, uploadPartSize } from '../parts.js';
import { MultipartUpload, type Stored } from './multipart.js';
import { checkAbsent, conditionally, findOwnPut, isPreconditionFailure } from './no-clobber.js';
import { sendBody } from './send-body.js';

export interface UploadResult {
  uri: string;
  size: number;
  parts: number;
  /** Without quotes. It is not always an MD5. */
  etag: string;
  versionId?: string;
}

async function putIfAbsent(job: Job, headers: ObjectInput, source: Source, known: Digests): Promise<ObjectReply> {
  const location = { bucket: headers.Bucket, key: headers.Key };
  await checkAbsent(job, location);
  return conditionally(job, location.bucket, async (IfNoneMatch) => {
    let sends = 0;
    try {
      return await sendBody(job, 'PutObject', { ...headers, IfNoneMatch }, source, known, { onWire: () => sends++ });
    } catch (error) {
      if (!isPreconditionFailure(error)) throw error;
      const own = sends > 1 && (await findOwnPut(job, location, headers, source));
      return own || Promise.reject(alreadyExists(formatS3Uri(location)));
    }
  });
}

/** A whole object in one request. `known` are digests of the source that need not be worked out again. */
export async function putObject(job: Job, headers: ObjectInput, source: Source, known: Digests = {}): Promise<Stored> {
  const reply = await (job.settings.noClobber
    ? putIfAbsent(job, headers, source, known)
    : sendBody(job, 'PutObject', headers, source, known));
  return { etag: bareETag(reply.ETag), versionId: reply.VersionId };
}

async function sendInParts(job: Job, file: LocalFile, upload: MultipartUpload, partSize: number) {
  const parts = [...partsOf(file.size, partSize)];
  const rangeOf = (number: number) => file.range(parts[number - 1]?.start, parts[number - 1]?.length);
  await forEachConcurrently(parts, partsAtOnce(job, parts.length), job.signal, async ({ number }, signal) => {
    await upload.sendPart(job.under(signal), number, rangeOf(number));
  });
  if (job.spec.after) await unlessAborted(job.spec.after, job.signal);
  await job.assertUnchanged(file);
  return { ...(await upload.complete(file.size, rangeOf)), parts: parts.length };
}

async function store(job: Job, file: LocalFile, headers: ObjectHeaders, partSize: number, known: Digests) {
  const location = { bucket: headers.Bucket, key: headers.Key };
  const send = (upload: MultipartUpload, size: number) => sendInParts(job, file, upload, size);
  if (job.settings.resume) {
    const upload = await MultipartUpload.resume(job, location, job.settings.resume);
    return send(upload, uploadPartSize(file.size, upload.earlierPartSize() ?? partSize)).catch(async (error) =>
      Promise.reject(await upload.giveUp(error)),
    );
  }
  if (file.size <= partSize) return { ...(await putObject(job, headers, file.range(), known)), parts: 1 };
  // Each part's hash is compared too, so an edit that keeps these is still found.
  const sourceVersion = `${file.size} ${file.stamp.modified}`;
  return uploadInParts(job, { location, headers, partSize, source: resolve(file.path), sourceVersion }, send);
}

/** A job that continues takes no plan: its next run might plan a single PUT, and leave the parts behind. */
function partSizeOf({ settings, engine, work, limits }: Job, size: number): number {
  const isPlanned = settings.partSize === 'auto' && !settings.continue;
  return uploadPartSize(
    size,
    isPlanned ? engine.planner.partSizeFor(size, work.rank, limits) : chosenPartSize(settings),
  );
}

export function forecastUpload(job: Job, size: number, forecast = new Forecast()): Forecast {
  const partSize = partSizeOf(job, size);
  return forecast.add(Math.min(size, partSize), countParts(size, partSize));
}

export function uploadFile(
  job: Job,
  file: LocalFile,
  location: S3Location,
  known: Digests = {},
): Promise<UploadResult> {
  const send = () => sendFile(job, file, location, known);
  if (job.settings.partSize !== 'auto') return send();
  const leave = job.engine.planner.join(file.size, job.work.rank);
  // Files that are handed in together all join before any is planned.
  return Promise.resolve().then(send).finally(leave);
}

async function sendFile(job: Job, file: LocalFile, location: S3Location, known: Digests): Promise<UploadResult> {
  const { settings } = job;
  const { size } = file;
  const planned = partSizeOf(job, size);
  job.spec.onPlanned?.(countParts(size, planned));
  // It was empty when its key was chosen.
  if (size > 0 && location.key.endsWith('/')) throw fileChanged(file.stamp);
  const { connections } = new Forecast().add(Math.min(size, planned), countParts(size, planned));
  if (connections > 1) job.openAhead(location.bucket, connections);
  const expected = expectedDigests(settings).map(([algorithm]) => algorithm);
  const digests = expected.length > 0 ? { ...known, ...(await job.digest(file.range(), expected)) } : known;
  checkExpected(settings, digests);

  const headers = objectHeaders(location, settings, file.path);
  if (settings.preserve) headers.Metadata = { ...headers.Metadata, ...(await attributeMetadata(file.fd)) };
  const { parts, etag, versionId } = await store(job, file, headers, planned, digests);
  await job.assertUnchanged(file);
  return { uri: formatS3Uri(location), size, parts, etag, versionId };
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
