// Whether a watched file is whole. Times are milliseconds.

/** What is known of a file that has not been stored as it is now. */
export interface Sighting {
  /** What the notices last said of it. A file that only a scan has found has none. */
  notice?: 'open' | 'closed';
  /** Its size and times when it was last looked at, and since when they have been so. */
  signature?: string;
  since: number;
}

interface Look {
  /** By the kernel, where it will tell. */
  isOpenForWriting: boolean | undefined;
  size: number;
  /** Since its last change, by its own times. */
  age: number;
}

/** A new file shows a moment before its writer counts as having it open. */
const CREATION_MS = 1000;
/** A link into the folder gets no notice of a close, so the wait for one must end. */
const SETTLES_WITHOUT_CLOSE = 60;

export function isWhole(
  { notice, since }: Sighting,
  { isOpenForWriting, size, age }: Look,
  settle: number,
  now: number,
): boolean {
  if (isOpenForWriting) return false;
  if (notice === 'closed') return true;
  if (isOpenForWriting === false) return size > 0 || age > CREATION_MS || now - since > CREATION_MS;
  // A file server's clock may differ from ours, so only our own looks count.
  return now - since >= settle * (notice === 'open' ? SETTLES_WITHOUT_CLOSE : 1);
}
