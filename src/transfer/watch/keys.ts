import type { S3Location } from '../../config/syntax/s3-uri.js';
import { isDenied, isStoreError, type S3ndError, withoutMultipart } from '../../errors.js';
import type { Job } from '../engine/job.js';
import type { FileEvent } from '../report.js';

// A watcher keeps trying through any trouble, so one with useless keys would look alive for ever.

const BAD_KEYS = /^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken)$/;

/** Follows a watcher's start, and tells whether the store refuses its keys. */
export class KeyTrial {
  #hasStored = false;
  #refusal: S3ndError | undefined;

  /** Keys that may only write pass, and so does a store that is out. */
  async begin(job: Job, prefix: S3Location): Promise<void> {
    const looking = job.with({ policy: { ...job.spec.policy, tries: 1 } });
    await looking.send('ListObjectsV2', { Bucket: prefix.bucket, Prefix: prefix.key, MaxKeys: 0 }).catch((error) => {
      const isLasting = error.code === 'CREDENTIALS' && !error.retryable;
      if (isLasting || (isStoreError(error) && (BAD_KEYS.test(error.storeCode) || error.storeCode === 'NoSuchBucket')))
        throw error;
    });
  }

  follow({ status, error }: FileEvent): void {
    this.#hasStored ||= !error && status !== 'skipped';
    if (isDenied(withoutMultipart(error))) this.#refusal ??= error;
  }

  /** Call it after the first sync. */
  conclude(): void {
    if (this.#refusal && !this.#hasStored) throw this.#refusal;
  }
}
