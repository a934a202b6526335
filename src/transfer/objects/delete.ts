import { pause } from '../../abort.js';
import { isThrottling } from '../../config/stores.js';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { type S3ndError, StoreError } from '../../errors.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import { type AnyIterable, forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { failedAlone } from '../report.js';
import { addressOf } from './headers.js';
import { isUnimplemented } from './listing.js';

const KEYS_PER_REQUEST = 1000;
const REQUESTS_AT_ONCE = 8;
const SINGLES_AT_ONCE = 32;

/** XML cannot carry control characters, and stores trim the space around a key: either would name another object. */
const survivesXml = (key: string) => !/[\p{Cc}\u2028\u2029\ufffe\uffff]|^\s|\s$/u.test(key);

async function* inBatches<Item extends S3Location>(items: AnyIterable<Item>): AsyncGenerator<Item[]> {
  let batch: Item[] = [];
  for await (const item of items) {
    if (!survivesXml(item.key)) {
      yield [item];
      continue;
    }
    if (batch.length === KEYS_PER_REQUEST || (batch[0] && batch[0].bucket !== item.bucket)) {
      yield batch;
      batch = [];
    }
    batch.push(item);
  }
  if (batch.length > 0) yield batch;
}

type Errors = Map<string, S3ndError>;

const PASSING = /^(InternalError|ServiceUnavailable|OperationAborted|RequestTimeout)$/;

async function deleteSingly(job: Job, batch: S3Location[]): Promise<Errors> {
  const errors: Errors = new Map();
  await forEachConcurrently(batch, SINGLES_AT_ONCE, job.signal, async (location, signal) => {
    await job
      .under(signal)
      .send('DeleteObject', addressOf(location))
      .catch((error) => {
        // Google answers 404 where there is nothing to delete.
        if (error?.storeCode !== 'NoSuchKey') errors.set(location.key, failedAlone(signal, error).error);
      });
  });
  return errors;
}

/** DeleteObjects reports the errors of single keys inside a 200. */
async function deleteTogether(job: Job, Bucket: string, batch: S3Location[]): Promise<Errors> {
  const Delete = { Objects: batch.map(({ key }) => ({ Key: key })), Quiet: true };
  const { Errors = [], $metadata } = await job.send('DeleteObjects', { Bucket, Delete });
  const asked = new Set(batch.map(({ key }) => key));
  const errors: Errors = new Map();
  for (const { Key = '', Code = 'Unknown', Message = '' } of Errors) {
    const retryable = PASSING.test(Code) || isThrottling(200, Code);
    const error = new StoreError({
      status: 200,
      storeCode: Code,
      message: Message,
      requestId: $metadata.requestId,
      retryable,
    });
    // An error for a key that we did not send could be about any key of the batch.
    if (!asked.has(Key)) throw error;
    if (Code !== 'NoSuchKey') errors.set(Key, error);
  }
  return errors;
}

async function deleteBatch(job: Job, batch: S3Location[], tries = 1): Promise<Errors> {
  const bucket = batch[1]?.bucket;
  if (!bucket || (await job.storeOf(bucket)).deletesOneByOne) return deleteSingly(job, batch);
  const errors = await deleteTogether(job, bucket, batch).catch((error) =>
    isUnimplemented(error) ? undefined : Promise.reject(error),
  );
  if (!errors) return deleteSingly(job, batch);
  const again = batch.filter(({ key }) => errors.get(key)?.retryable);
  if (again.length === 0 || tries >= job.spec.policy.tries) return errors;
  await pause(backoff(tries, Math.random()), job.signal);
  const later = await deleteBatch(job, again, tries + 1).catch((error) => {
    const { error: cause } = failedAlone(job.signal, error);
    return new Map(again.map(({ key }) => [key, cause]));
  });
  for (const { key } of again) errors.delete(key);
  return new Map([...errors, ...later]);
}

/** Deletes in batches, and calls `done` for each item with its error, if it had one. */
export function deleteObjects<Item extends S3Location>(
  job: Job,
  items: AnyIterable<Item>,
  done: (item: Item, error: S3ndError | undefined) => void | Promise<void>,
): Promise<void> {
  return forEachConcurrently(
    inBatches(items),
    Math.min(REQUESTS_AT_ONCE, job.itemsAtOnce),
    job.signal,
    async (batch, signal) => {
      const distinct = [...new Map(batch.map((item) => [item.key, item])).values()];
      const outcome = await job
        .under(signal)
        .writing(batch, (write) => deleteBatch(write, distinct))
        .catch((error) => failedAlone(signal, error).error);
      for (const item of batch) await done(item, outcome instanceof Map ? outcome.get(item.key) : outcome);
    },
  );
}
