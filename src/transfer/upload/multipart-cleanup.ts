import { formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import { StoreError } from '../../errors.js';
import type { Job, Shared } from '../engine/job.js';
import { addressOf } from '../objects/headers.js';

/** Stores give times in whole seconds, and take a moment to act. */
const CLOCK_SLACK = 2000;

function ignoreMissing(error: unknown): undefined {
  if (error instanceof StoreError && error.status === 404) return undefined;
  throw error;
}

async function abort(job: Job, location: S3Location, UploadId: string): Promise<void> {
  await job.send('AbortMultipartUpload', { ...addressOf(location), UploadId }).catch(ignoreMissing);
}

export function abortUpload(engine: Shared, location: S3Location, uploadId: string): Promise<void> {
  const what = `abort multipart upload ${uploadId} of ${formatS3Uri(location)}`;
  return engine.janitor.clean(what, (job) => abort(job, location, uploadId));
}

/**
 * A CreateMultipartUpload whose reply was lost leaves an upload whose id nobody knows. It is recognised by its key,
 * by having begun while those requests were out (`from` and `to`, by our clock), and by having no parts.
 */
export function abortOrphans(engine: Shared, location: S3Location, from: number, to: number): Promise<void> {
  return engine.janitor.clean(`look for a stray multipart upload of ${formatS3Uri(location)}`, async (job) => {
    const { Bucket, Key } = addressOf(location);
    const listing = await job.send('ListMultipartUploads', { Bucket, Prefix: Key }).catch(ignoreMissing);
    for (const { Key: key, UploadId, Initiated } of listing?.Uploads ?? []) {
      const began = Initiated?.getTime() ?? 0;
      if (key !== Key || !UploadId || began < from - CLOCK_SLACK || began > to + CLOCK_SLACK) continue;
      const parts = await job.send('ListParts', { Bucket, Key, UploadId, MaxParts: 1 }).catch(ignoreMissing);
      if (parts && !parts.Parts?.length && !engine.uploadIds.has(UploadId)) await abort(job, location, UploadId);
    }
  });
}
