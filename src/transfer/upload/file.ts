import { formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import type { Digests } from '../../files/digest.js';
import { LocalFile } from '../../files/local-file.js';
import type { Source } from '../../files/ranges.js';
import { Forecast, MOST_LARGE_STREAMS } from '../../scheduler/queue/link-room.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { bareETag, checkExpected, expectedDigests, type ObjectHeaders, objectHeaders } from '../objects/headers.js';
import { countParts, partsOf, uploadPartSize } from '../parts.js';
import { MultipartUpload, type Stored } from './multipart.js';
import { sendBody } from './send-body.js';

export interface UploadResult {
  uri: string;
  size: number;
  parts: number;
  /** Without quotes. It is not always an MD5. */
  etag: string;
  versionId?: string;
}

/** A whole object in one request. `known` are digests of the source that need not be worked out again. */
export async function putObject(
  job: Job,
  headers: ObjectHeaders,
  source: Source,
  known: Digests = {},
): Promise<Stored> {
  const reply = await sendBody(job, 'PutObject', headers, source, known);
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
  return LocalFile.use(path, (file) => {
    job.spec.meter?.expect(file.size);
    return uploadFile(job, file, location);
  });
}
