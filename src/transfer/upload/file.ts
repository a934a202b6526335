import { formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import { alreadyExists } from '../../errors.js';
import { attributeMetadata } from '../../files/attributes.js';
import type { Digests } from '../../files/digest.js';
import { LocalFile } from '../../files/local-file.js';
import type { Source } from '../../files/ranges.js';
import { Forecast, MOST_LARGE_STREAMS } from '../../scheduler/queue/link-room.js';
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
    await job.assertUnchanged(file);
    return await upload.complete(file.size, rangeOf);
  } catch (error) {
    throw await upload.giveUp(error);
  }
}

export function forecastUpload(job: Job, size: number, forecast = new Forecast()): Forecast {
  const partSize = uploadPartSize(size, job.settings.partSize);
  return forecast.add(Math.min(size, partSize), countParts(size, partSize));
}

export async function uploadFile(
  job: Job,
  file: LocalFile,
  location: S3Location,
  known: Digests = {},
): Promise<UploadResult> {
  const { settings } = job;
  const { size } = file;
  const { connections } = forecastUpload(job, size);
  if (connections > 1) job.openAhead(location.bucket, connections);
  const expected = expectedDigests(settings).map(([algorithm]) => algorithm);
  const digests = expected.length > 0 ? { ...known, ...(await job.digest(file.range(), expected)) } : known;
  checkExpected(settings, digests);

  const headers = objectHeaders(location, settings, file.path);
  if (settings.preserve) headers.Metadata = { ...headers.Metadata, ...(await attributeMetadata(file.fd)) };
  const resumed = settings.resume ? await MultipartUpload.resume(job, location, settings.resume) : undefined;
  const partSize = uploadPartSize(size, resumed?.earlierPartSize() ?? settings.partSize);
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

export function uploadPath(job: Job, path: string, location: S3Location): Promise<UploadResult> {
  return LocalFile.use(
    path,
    (file) => {
      job.spec.meter?.expect(file.size);
      return uploadFile(job, file, location);
    },
    job.signal,
  );
}
