import { isDiskFull, S3ndError, StoreError } from '../errors.js';
import type { Failure } from '../worker/messages.js';

export const ABORTED: Failure = { code: 'ABORTED', message: 'the transfer was aborted', retryable: false };

export const STALE: Failure = {
  code: 'STORE_ERROR',
  message: 'the request could not be sent while the look that allowed it was fresh',
  retryable: true,
};

const WAYS_ROUND = new Map([
  ['InvalidObjectState', 'it is archived: restore it first, or leave such objects out with --skip-archived'],
]);

const failures = new WeakMap<object, Failure>();

export function toError(failure: Failure): S3ndError {
  const { code, message, retryable, store } = failure;
  const error = store
    ? new StoreError({
        ...store,
        storeCode: store.code,
        message: [message, WAYS_ROUND.get(store.code)].filter(Boolean).join('; '),
        retryable,
      })
    : new S3ndError(code, message, { retryable });
  failures.set(error, failure);
  return error;
}

/** What the scheduler knew of the request that ended in this error. */
export const failureBehind = (error: unknown) => (error instanceof Error ? failures.get(error) : undefined);

/** Whether it came of a full disk or an outage that outlasted the job's patience, so that the job's other files need not be tried. */
export const endsJob = (error: unknown): boolean =>
  error instanceof Error && (failureBehind(error)?.endsJob === true || isDiskFull(error) || endsJob(error.cause));
