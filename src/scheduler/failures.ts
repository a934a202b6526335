import { S3ndError, StoreError } from '../errors.js';
import type { Failure } from '../worker/messages.js';

export const ABORTED: Failure = { code: 'ABORTED', message: 'the transfer was aborted', retryable: false };

const endingJobs = new WeakSet<object>();

export function toError({ code, message, retryable, store, endsJob }: Failure): S3ndError {
  const error = store
    ? new StoreError({ ...store, storeCode: store.code, message, retryable })
    : new S3ndError(code, message, { retryable });
  if (endsJob) endingJobs.add(error);
  return error;
}

/** Whether it came of an outage that outlasted the job's patience, so that the job's other files need not be tried. */
export const endsJob = (error: unknown): boolean =>
  error instanceof Error && (endingJobs.has(error) || endsJob(error.cause));
