import type { S3Location } from '../../config/s3-uri.js';
import { type S3ndError, StoreError } from '../../errors.js';
import { type AnyIterable, forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { failedAlone } from '../report.js';
import { addressOf } from './headers.js';

const KEYS_PER_REQUEST = 1000;
const REQUESTS_AT_ONCE = 8;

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

/** The errors by key. DeleteObjects reports them inside a 200. */
async function deleteBatch(job: Job, batch: S3Location[]): Promise<Map<string, S3ndError>> {
  const [first, second] = batch;
  if (first && !second) await job.send('DeleteObject', addressOf(first));
  if (!second) return new Map();

  const Delete = { Objects: batch.map(({ key }) => ({ Key: key })), Quiet: true };
  const { Errors = [], $metadata } = await job.send('DeleteObjects', { Bucket: second.bucket, Delete });
  const errors = new Map<string, S3ndError>();
  for (const { Key = '', Code = 'Unknown', Message = '' } of Errors) {
    const error = new StoreError({ status: 200, storeCode: Code, message: Message, requestId: $metadata.requestId });
    // An error for a key that we did not send could be about any key of the batch.
    if (!batch.some(({ key }) => key === Key)) throw error;
    errors.set(Key, error);
  }
  return errors;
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
        .writing(distinct, (write) => deleteBatch(write, distinct))
        .catch((error) => failedAlone(signal, error).error);
      for (const item of batch) await done(item, outcome instanceof Map ? outcome.get(item.key) : outcome);
    },
  );
}
