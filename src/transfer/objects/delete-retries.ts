// The scheduler resends a request as it is. A delete must first be allowed again, so it waits for its next try here.

import { pause } from '../../abort.js';
import { ignoring, isRefused, type S3ndError } from '../../errors.js';
import { Caller } from '../../scheduler/core/queue/work.js';
import { mayBeOutage, saysBusy } from '../../scheduler/core/requests/outage.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import { failureBehind, STALE } from '../../scheduler/failures.js';
import type { Failure } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';

/** A resend that costs no try, or a wait for a turn, makes a look stale without any fault of the store. */
const FREE_LOOKS = 6;
const LONGEST_WAIT_IN_OUTAGE = 5000;

export class DeleteRetries {
  readonly #job: Job;
  readonly #bucket: string;
  #tries = 1;
  #rounds = 0;
  #staleLooks = 0;
  #patientUntil: number | undefined;

  constructor(job: Job, bucket: string) {
    this.#job = job;
    this.#bucket = bucket;
  }

  /** Sends each request once. After a stale look, it no longer queues behind the job's own transfers. */
  get sender(): Job {
    const { spec, work } = this.#job;
    const policy = { ...spec.policy, tries: 1, patience: 0 };
    return this.#job.with({ policy, work: this.#staleLooks > 0 ? { ...work, caller: new Caller() } : work });
  }

  /** Waits until the next try is due, and returns whether there is one. */
  async after(error: S3ndError): Promise<boolean> {
    const { spec, signal } = this.#job;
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
    const { patience } = this.#job.spec.policy;
    if (!patience || (failure !== STALE && !mayBeOutage(failure))) return false;
    this.#patientUntil ??= performance.now() + patience;
    if (performance.now() > this.#patientUntil) return false;
    let attempts = 0;
    await this.#job
      .with({ onTry: () => attempts++ })
      .send('ListObjectsV2', { Bucket: this.#bucket, MaxKeys: 0 })
      .catch(ignoring(isRefused));
    return attempts > 1 || Boolean(saysBusy(failure));
  }
}
