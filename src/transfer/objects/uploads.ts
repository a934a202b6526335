// Multipart uploads that were begun and never completed.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import { S3ndError } from '../../errors.js';
import type { Job } from '../engine/job.js';

export interface UnfinishedUpload extends S3Location {
  uploadId: string;
  initiated: Date | undefined;
}

/** Keys are not asked for URL-encoded: Ceph 16 would not say that they are. */
async function* listPaged(job: Job, bucket: string, Prefix?: string): AsyncGenerator<UnfinishedUpload> {
  for (let from: { KeyMarker?: string; UploadIdMarker?: string } = {}; ; ) {
    const page = await job.send('ListMultipartUploads', { Bucket: bucket, Prefix, ...from });
    for (const { Key = '', UploadId = '', Initiated } of page.Uploads ?? [])
      yield { bucket, key: Key, uploadId: UploadId, initiated: Initiated };
    if (!page.IsTruncated) return;
    const { NextKeyMarker: KeyMarker, NextUploadIdMarker: UploadIdMarker } = page;
    if (!KeyMarker || (KeyMarker === from.KeyMarker && UploadIdMarker === from.UploadIdMarker))
      throw new S3ndError('STORE_ERROR', 'the store cut the listing short without saying where it goes on');
    from = { KeyMarker, UploadIdMarker };
  }
}

/** Those whose keys start with the prefix, also where the store ignores that. */
export async function* listUploads(job: Job, { bucket, key: prefix }: S3Location): AsyncGenerator<UnfinishedUpload> {
  for await (const upload of listPaged(job, bucket, prefix || undefined))
    if (upload.key.startsWith(prefix)) yield upload;
  if (prefix === '' || !(await job.storeOf(bucket)).listsUploadsByKey) return;
  for await (const upload of listPaged(job, bucket))
    if (upload.key.startsWith(prefix) && upload.key !== prefix) yield upload;
}
