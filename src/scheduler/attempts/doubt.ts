// A write is in doubt from when it is handed to a worker until the worker says that it did not all leave, the store
// answers, or a time has passed. Its key is held that long, whatever becomes of its connection or its worker.
import type { Exchanged, Operation, Outcome } from '../../worker/messages.js';

/** How long the store gets to finish a write that we have given up, before the next write of that key may go. */
export const DOUBT_MS = 10_000;

/** The calls that change what a key holds. */
const WRITES: Operation[] = ['PutObject', 'CompleteMultipartUpload', 'CopyObject', 'DeleteObject', 'DeleteObjects'];
/** A gateway says these when it has lost the store, which may still be at work. */
const FROM_A_GATEWAY = [502, 504];

export const isWrite = (operation: Operation) => WRITES.includes(operation);

type Ran = Outcome<Exchanged<unknown>>;

/** Whether what the worker said of a write leaves it in doubt. A worker that died said nothing. */
export function leavesDoubt(ran: Ran): boolean {
  if (!ran.ok) return true;
  const { outcome, hasLeft } = ran.value;
  const status = outcome.failure?.store?.status;
  return hasLeft && !outcome.ok && (status === undefined || FROM_A_GATEWAY.includes(status));
}

/** Resolves when a write that is given up now is no longer in doubt. */
export function endOfDoubt(running: Promise<Ran>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, DOUBT_MS).unref();
    void running.then((ran) => {
      if (leavesDoubt(ran)) return;
      clearTimeout(timer);
      resolve();
    });
  });
}
