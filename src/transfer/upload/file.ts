import { unlessAborted } from '../../abort.js';
import { checkKey, checkLocalPath, formatS3Uri, keyForFile, type S3Location } from '../../config/syntax/s3-uri.js';
import { alreadyExists } from '../../errors.js';
import { attributeMetadata } from '../../files/attributes.js';
import type { Source } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import { LocalFile } from '../../files/read/local-file.js';
import { fileChanged } from '../../files/read/stamp.js';
import { Forecast, MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import type { ObjectReply } from '../../worker/messages.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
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

async function putIfAbsent(job: Job, headers: ObjectHeaders, source: Source, known: Digests): Promise<ObjectReply> {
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
export async function putObject(
  job: Job,
  headers: ObjectHeaders,
  source: Source,
  known: Digests = {},
): Promise<Stored> {
  const reply = await (job.settings.noClobber
    ? putIfAbsent(job, headers, source, known)
    : sendBody(job, 'PutObject', headers, source, known));
  return { etag: bareETag(reply.ETag), versionId: reply.VersionId };
}

async function sendInParts(job: Job, file: LocalFile, upload: MultipartUpload, partSize: number): Promise<Stored> {
  const parts = [...partsOf(file.size, partSize)];
  const rangeOf = (number: number) => file.range(parts[number - 1]?.start, parts[number - 1]?.length);
  try {
    const atOnce = job.settings.concurrency ?? MOST_LARGE_STREAMS;
    await forEachConcurrently(parts, atOnce, job.signal, async ({ number }, signal) => {
      await upload.sendPart(job.under(signal), number, rangeOf(number));
    });
    if (job.spec.after) await unlessAborted(job.spec.after, job.signal);
    await job.assertUnchanged(file);
    return await upload.complete(file.size, rangeOf);
  } catch (error) {
    throw await upload.giveUp(error);
  }
}

function partSizeOf({ settings, engine, work, limits }: Job, size: number): number {
  const { partSize } = settings;
  return uploadPartSize(size, partSize === 'auto' ? engine.planner.partSizeFor(size, work.rank, limits) : partSize);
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
  const resumed = settings.resume ? await MultipartUpload.resume(job, location, settings.resume) : undefined;
  const partSize = uploadPartSize(size, resumed?.earlierPartSize() ?? planned);
  const stored =
    resumed || size > partSize
      ? await sendInParts(job, file, resumed ?? (await MultipartUpload.create(job, location, headers)), partSize)
      : await putObject(job, headers, file.range(), digests);
  await job.assertUnchanged(file);
  return {
    uri: formatS3Uri(location),
    size,
    parts: countParts(size, partSize),
    etag: stored.etag,
    versionId: stored.versionId,
  };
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
