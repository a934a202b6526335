// The calls that delete objects. Only the gate makes them.

import { pause } from '../../abort.js';
import { isThrottling } from '../../config/stores.js';
import { asPath, type S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, isRefused, type S3ndError, StoreError } from '../../errors.js';
import { Caller } from '../../scheduler/core/queue/work.js';
import { mayBeOutage, saysBusy } from '../../scheduler/core/requests/outage.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import { failureBehind, STALE } from '../../scheduler/failures.js';
import type { Failure } from '../../worker/messages.js';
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
    const { requestId } = $metadata;
    const error = new StoreError({ status: 200, storeCode: Code, message: Message, requestId, retryable });
    const item = asked.get(Key);
    // An error for a key that we did not send could be about any key of the batch.
    if (!item) throw error;
    if (Code !== 'NoSuchKey') errors.set(item, error);
  }
  return errors;
}

// The scheduler resends a request as it is. A delete must first be allowed again, so it waits for its next try here.

/** A resend that costs no try, or a wait for a turn, makes a look stale without any fault of the store. */
const FREE_LOOKS = 6;
const LONGEST_WAIT_IN_OUTAGE = 5000;

export class DeleteRetries {
  #tries = 1;
  #rounds = 0;
  #staleLooks = 0;
  #patientUntil: number | undefined;

  constructor(
    private readonly job: Job,
    private readonly bucket: string,
  ) {}

  /** Sends each request once. After a stale look, it no longer queues behind the job's own transfers. */
  get sender(): Job {
    const { spec, work } = this.job;
    const policy = { ...spec.policy, tries: 1, patience: 0 };
    return this.job.with({ policy, work: this.#staleLooks > 0 ? { ...work, caller: new Caller() } : work });
  }

  /** Waits until the next try is due, and returns whether there is one. */
  async after(error: S3ndError): Promise<boolean> {
    const { spec, signal } = this.job;
    const failure = failureBehind(error);
    if (failure === STALE && ++this.#staleLooks <= FREE_LOOKS) return true;
    const isOutage = failure !== undefined && (await this.#waitedOutOutage(failure));
    if (!isOutage && this.#tries++ >= spec.policy.tries) return false;
    const wait = Math.min(backoff(++this.#rounds, Math.random()), isOutage ? LONGEST_WAIT_IN_OUTAGE : Infinity);
    await pause(Math.max(wait, failure?.retryAfter ?? 0), signal);
    return true;
  }

  /** An empty listing waits for the store like any request of the job, and ends the job if the patience runs out. */
  async #waitedOutOutage(failure: Failure): Promise<boolean> {
    const { patience } = this.job.spec.policy;
    if (!patience || (failure !== STALE && !mayBeOutage(failure))) return false;
    this.#patientUntil ??= performance.now() + patience;
    if (performance.now() > this.#patientUntil) return false;
    let attempts = 0;
    await this.job
      .with({ onTry: () => attempts++ })
      .send('ListObjectsV2', { Bucket: this.bucket, MaxKeys: 0 })
      .catch(ignoring(isRefused));
    return attempts > 1 || Boolean(saysBusy(failure));
  }
}
