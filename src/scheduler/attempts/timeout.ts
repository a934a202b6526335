import type { RetryPolicy } from '../../config/engine-options.js';
import type { Failure, Operation } from '../../worker/messages.js';

export function timeoutMessage(operation: Operation, attempt: number, { tries }: RetryPolicy): string {
  const isUpload = /^(PutObject|UploadPart|(Create|Complete)MultipartUpload)$/.test(operation);
  const what = isUpload ? 'upload' : operation === 'GetObject' ? 'download' : operation;
  return `timeout during ${what} attempt ${attempt}/${tries}`;
}

/** The failure of attempt number `attempt`, if its time is up. Times are milliseconds. */
export function checkTimeout(
  operation: Operation,
  attempt: number,
  policy: RetryPolicy,
  { elapsed, silentFor }: { elapsed: number; silentFor: number },
): Failure | undefined {
  const isOverdue = elapsed > policy.timeout * policy.timeoutFactor ** (attempt - 1);
  if (!isOverdue && silentFor <= policy.stallTimeout) return undefined;
  const detail = isOverdue ? '' : `: no progress for ${policy.stallTimeout / 1000}s`;
  return { code: 'TIMEOUT', message: timeoutMessage(operation, attempt, policy) + detail, retryable: true };
}
