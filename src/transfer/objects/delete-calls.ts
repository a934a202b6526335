// The calls that delete objects. Only the gate makes them.

import { isThrottling } from '../../config/stores.js';
import { asPath, type S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, type S3ndError, StoreError } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { isProvenAbsent } from './describe.js';
import { addressOf } from './headers.js';

export interface Doomed extends S3Location {
  /** An ETag that closes the gap after the last look, where the store honours it. */
  ifMatch?: string;
}

export type Errors<Item> = Map<Item, S3ndError>;

const PASSING = /^(InternalError|ServiceUnavailable|OperationAborted|RequestTimeout)$/;

/**
 * In a batch these keys could name other objects. XML cannot carry control characters, stores trim the space around a
 * key, and MinIO resolves it as a path.
 */
export const suitsBatch = ({ key, versionId, ifMatch }: Doomed) =>
  !versionId && !ifMatch && asPath(key) === key && !/[\p{Cc}\u2028\u2029\ufffe\uffff\\]|^\s|\s$/u.test(key);

export async function deleteOne(job: Job, item: Doomed, isStale?: () => boolean): Promise<void> {
  // Google answers 404 where there is nothing to delete.
  await job
    .send('DeleteObject', { ...addressOf(item), IfMatch: item.ifMatch }, { isStale })
    .catch(ignoring(isProvenAbsent));
}

/** DeleteObjects reports the errors of single keys inside a 200. */
export async function deleteTogether<Item extends Doomed>(
  job: Job,
  batch: Item[],
  isStale?: () => boolean,
): Promise<Errors<Item>> {
  const Delete = { Objects: batch.map(({ key }) => ({ Key: key })), Quiet: true };
  const { Errors = [], $metadata } = await job.send('DeleteObjects', { Bucket: batch[0]?.bucket, Delete }, { isStale });
  const asked = new Map(batch.map((item) => [item.key, item]));
  const errors: Errors<Item> = new Map();
  for (const { Key = '', Code = 'Unknown', Message = '' } of Errors) {
    const retryable = PASSING.test(Code) || isThrottling(200, Code);
    const error = new StoreError({
      status: 200,
      storeCode: Code,
      message: Message,
      requestId: $metadata.requestId,
      retryable,
    });
    const item = asked.get(Key);
    // An error for a key that we did not send could be about any key of the batch.
    if (!item) throw error;
    if (Code !== 'NoSuchKey') errors.set(item, error);
  }
  return errors;
}
