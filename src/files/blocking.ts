/** A call that the page cache answers is never this slow, so it went to a disk or a file server. */
const SLOW_CALL_MS = 10;
const CAUTION_MS = 500;

let cautiousUntil = 0;

/** Makes a file system call in place, which is several times cheaper, unless one has lately blocked this thread. */
export function unlessBlocking<Result>(
  inPlace: () => Result,
  inThreadPool: () => Promise<Result>,
): Result | Promise<Result> {
  const began = performance.now();
  if (began < cautiousUntil) return inThreadPool();
  const result = inPlace();
  const ended = performance.now();
  if (ended - began > SLOW_CALL_MS) cautiousUntil = ended + CAUTION_MS;
  return result;
}
