// A write is in doubt from when it is handed to a worker until the worker says that it did not all leave, the store
// answers, or a time has passed. Its key is held that long, whatever becomes of its connection or its worker.
import type { Answer, Request } from './request.js';

/** How long the store gets to finish a write that we have given up, before the next write of that key may go. */
export const DOUBT_MS = 10_000;

/** The calls that change what a key holds. */
const WRITES = new Set(['PutObject', 'CompleteMultipartUpload', 'CopyObject', 'DeleteObject', 'DeleteObjects']);
/** A gateway says these when it has lost the store, which may still be at work. Some put them in S3's form. */
const FROM_A_GATEWAY = [502, 504];

export const isWrite = ({ spec }: Request) => WRITES.has(spec.operation);

/** Whether what the worker said of a write leaves it in doubt. One that died, or has not answered, said nothing. */
export function leavesDoubt(answer: Answer | undefined): boolean {
  if (!answer?.ok) return true;
  const { outcome, hasLeft } = answer.value;
  if (!hasLeft || outcome.ok) return false;
  const { status, author } = outcome.failure.store ?? {};
  return status === undefined || FROM_A_GATEWAY.includes(status) || (status >= 500 && author !== 'store');
}
