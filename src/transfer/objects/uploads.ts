// Multipart uploads that were begun and never completed.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import type { Job } from '../engine/job.js';
import { markedPages } from './listing.js';

export interface UnfinishedUpload extends S3Location {
  uploadId: string;
  initiated: Date | undefined;
}

/** Keys are not asked for URL-encoded: Ceph 16 would not say that they are. */
async function* listPaged(job: Job, bucket: string, Prefix?: string): AsyncGenerator<UnfinishedUpload> {
  const pages = markedPages(
    ([KeyMarker, UploadIdMarker]) =>
      job.send('ListMultipartUploads', { Bucket: bucket, Prefix, KeyMarker, UploadIdMarker }),
    (page) => [page.NextKeyMarker, page.NextUploadIdMarker],
  );
  for await (const { Uploads = [] } of pages)
    for (const { Key = '', UploadId = '', Initiated } of Uploads)
      yield { bucket, key: Key, uploadId: UploadId, initiated: Initiated };
}

/** Those whose keys start with the prefix, also where the store ignores that. */
export async function* listUploads(job: Job, { bucket, key: prefix }: S3Location): AsyncGenerator<UnfinishedUpload> {
  for await (const upload of listPaged(job, bucket, prefix || undefined))
    if (upload.key.startsWith(prefix)) yield upload;
  if (prefix === '' || !(await job.storeOf(bucket)).listsUploadsByKey) return;
  for await (const upload of listPaged(job, bucket))
    if (upload.key.startsWith(prefix) && upload.key !== prefix) yield upload;
}
