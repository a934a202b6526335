// All that destroys something at a store passes here. A delete that rests on a look is sent only while that is fresh.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import type { S3ndError } from '../../errors.js';
import { isDenied, isUnimplemented } from '../../errors.js';
import { failureBehind } from '../../scheduler/failures.js';
import { type AnyIterable, forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { failedAlone } from '../report.js';
import { DeleteRetries, type Doomed, deleteOne, deleteTogether, type Errors, suitsBatch } from './delete-calls.js';
import { isProvenGone } from './describe.js';
import { addressOf } from './headers.js';

/** Whether it may go. `gone` counts as deleted, and an error keeps it. */
export type Leave = boolean | 'gone' | S3ndError;

/** Looks at the first of the items, and at as many more as it can in one go. */
export type Look<Item> = (job: Job, items: Item[], tell: (item: Item, leave: Leave) => void) => Promise<void>;

/** Of those that were deleted or failed. One that a look has spared is in neither state. */
type Outcomes<Item> = Map<Item, S3ndError | undefined>;

const KEYS_PER_REQUEST = 1000;
const REQUESTS_AT_ONCE = 8;
const SINGLES_AT_ONCE = 32;
/** How long a look holds: enough to open a connection on a long link. Half of it may go to looking at the others. */
const FRESH_MS = 2000;

export const oneByOne =
  <Item>(look: (job: Job, item: Item) => Promise<Leave>): Look<Item> =>
  (job, items, tell) => {
    const endsAt = performance.now() + FRESH_MS / 4;
    function* inTime() {
      for (const [index, item] of items.entries()) if (index === 0 || performance.now() < endsAt) yield item;
    }
    return forEachConcurrently(inTime(), job.itemsAtOnce, job.signal, async (item, signal) =>
      tell(item, await look(job.under(signal), item).catch((error) => failedAlone(signal, error).error)),
    );
  };

class Deletion<Item extends Doomed> {
  readonly outcomes: Outcomes<Item> = new Map();

  constructor(private readonly look: Look<Item> | undefined) {}

  async run(job: Job, items: Item[]): Promise<void> {
    const bucket = items[0]?.bucket ?? '';
    const [pending, retries] = [new Set(items), new DeleteRetries(job, bucket)];
    let isSingly = items.length > 1 && (await job.storeOf(bucket)).deletesOneByOne;
    while (pending.size > 0 && !isSingly) {
      const { allowed, isStale } = await this.#allow(job, pending);
      const errors = await this.#send(this.look ? retries.sender : job, allowed, isStale);
      // Without a look, the scheduler has already made all the tries of a request that failed as a whole.
      const mayPass = (error?: S3ndError) => error?.retryable && (this.look || !failureBehind(error));
      const [cause] = [...errors.values()].filter((error) => isUnimplemented(error) || mayPass(error));
      // Under a policy for one prefix, some stores refuse a batch whose keys they would each delete.
      const isBatchDenied = [...errors.values()].some(isDenied);
      if ((isUnimplemented(cause) || isBatchDenied) && allowed.length > 1) isSingly = true;
      else if (isUnimplemented(cause) && allowed[0]?.ifMatch) allowed[0].ifMatch = undefined;
      else {
        const triesAgain = cause?.retryable && (await retries.after(cause));
        for (const item of allowed)
          if (!triesAgain || !mayPass(errors.get(item))) this.#end(pending, item, errors.get(item));
      }
    }
    await forEachConcurrently(pending, SINGLES_AT_ONCE, job.signal, (item, signal) =>
      this.run(job.under(signal), [item]),
    );
  }

  /** Those that may go now. What a look has not reached, or reached too early, stays pending. */
  async #allow(job: Job, pending: Set<Item>): Promise<{ allowed: Item[]; isStale?: () => boolean }> {
    if (!this.look) return { allowed: [...pending] };
    const looks: { item: Item; at: number }[] = [];
    await this.look(job, [...pending], (item, leave) => {
      if (leave === true) looks.push({ item, at: performance.now() });
      else if (leave === false) pending.delete(item);
      else this.#end(pending, item, leave === 'gone' ? undefined : leave);
    });
    const fresh = looks.filter(({ at }) => at > (looks.at(-1)?.at ?? 0) - FRESH_MS / 2);
    let sends = 0;
    const isStale = () => sends++ > 0 || performance.now() > (fresh[0]?.at ?? 0) + FRESH_MS;
    return { allowed: fresh.map(({ item }) => item), isStale };
  }

  async #send(job: Job, items: Item[], isStale?: () => boolean): Promise<Errors<Item>> {
    try {
      if (items.length > 1) return await deleteTogether(job, items, isStale);
      if (items[0]) await deleteOne(job, items[0], isStale);
      return new Map();
    } catch (thrown) {
      const { error } = failedAlone(job.signal, thrown);
      return new Map(items.map((item) => [item, error]));
    }
  }

  #end(pending: Set<Item>, item: Item, error: S3ndError | undefined): void {
    pending.delete(item);
    this.outcomes.set(item, error);
  }
}

async function* inBatches<Item extends Doomed>(items: AnyIterable<Item>): AsyncGenerator<Item[]> {
  let batch: Item[] = [];
  for await (const item of items) {
    if (!suitsBatch(item)) {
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

/** Deletes in batches. Calls `done` for each item that `look` has not spared, with its error if it had one. */
export function deleteObjects<Item extends Doomed>(
  job: Job,
  items: AnyIterable<Item>,
  done: (item: Item, error: S3ndError | undefined) => unknown,
  look?: Look<Item>,
): Promise<void> {
  const atOnce = Math.min(REQUESTS_AT_ONCE, job.itemsAtOnce);
  return forEachConcurrently(inBatches(items), atOnce, job.signal, async (batch, signal) => {
    const distinct = new Map(batch.map((item) => [item.key, item]));
    const deletion = new Deletion(look);
    const isDue = (item: Item) => !job.spec.precedence?.isOverruled(item);
    const run = (write: Job) => deletion.run(write, [...distinct.values()].filter(isDue));
    const failure = await job
      .under(signal)
      .writing(batch, run)
      .catch((error) => failedAlone(signal, error).error);
    for (const item of batch) {
      const sent = distinct.get(item.key) ?? item;
      if (deletion.outcomes.has(sent)) await done(item, deletion.outcomes.get(sent));
      else if (failure) await done(item, failure);
    }
  });
}

/** Deletes one object whose key the job holds, if `look` allows it. */
export async function deleteHeld(
  job: Job,
  item: Doomed,
  look: (job: Job) => Promise<Exclude<Leave, false>>,
): Promise<void> {
  const deletion = new Deletion(oneByOne<Doomed>(look));
  await deletion.run(job, [item]);
  const error = deletion.outcomes.get(item);
  if (error) throw error;
}

/** Returns whether the store still had it. */
export const abortUpload = (job: Job, location: S3Location, UploadId: string): Promise<boolean> =>
  job.send('AbortMultipartUpload', { ...addressOf(location), UploadId }).then(
    () => true,
    (error) => (isProvenGone(error) ? false : Promise.reject(error)),
  );
