// While an object `a` exists, MinIO leaves all under `a/` out of its listings. Removing `a` uncovers them.

import { UNKNOWN_STORE } from '../../config/stores.js';
import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, isDenied, S3ndError } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { lookUp } from './describe.js';

/** Beyond so many, any key may be one that was uncovered. */
const MOST_REMEMBERED = 100_000;
const MOST_PASSES = 32;

interface Pass {
  /** False for a name that an earlier pass has taken, or that was written since. */
  takes(key: string): boolean;
  removed(key: string): void;
}

/** Runs a pass that lists and removes, and again for what that has uncovered. */
export async function untilUncovered(job: Job, bucket: string, run: (pass: Pass) => Promise<void>): Promise<void> {
  let isUncovered = (_key: string) => true;
  const left = new Set<string>();
  const takes = (key: string) =>
    isUncovered(key) && !left.has(key) && (left.size === MOST_REMEMBERED || Boolean(left.add(key)));
  for (let passes = 0; passes < MOST_PASSES; passes++) {
    const gone = new Set<string>();
    const removed = (key: string) => {
      left.delete(key);
      if (gone.size < MOST_REMEMBERED) gone.add(key);
    };
    await run({ takes, removed });
    // A proxy may hide which store it is.
    const store = await job.storeOf(bucket);
    if (gone.size === 0 || !(store.hidesUnderObjects || store === UNKNOWN_STORE)) return;
    const wasCovered = (key: string) => [...key.matchAll(/\//g)].some(({ index }) => gone.has(key.slice(0, index)));
    isUncovered = (key) => gone.size === MOST_REMEMBERED || wasCovered(key);
  }
  throw new S3ndError('STORE_ERROR', 'the store keeps listing further objects; some are left');
}

/** For a directory whose listing is empty. Throws if that proves nothing. */
export async function checkNotCovered(job: Job, { bucket, key: directory }: S3Location): Promise<void> {
  if (directory === '' || !(await job.storeOf(bucket)).hidesUnderObjects) return;
  const cover = { bucket, key: directory.slice(0, -1) };
  if (!(await lookUp(job, cover).catch(ignoring(isDenied)))) return;
  const uri = formatS3Uri(cover);
  throw new S3ndError(
    'STORE_ERROR',
    `this store lists nothing under ${uri}/ while the object ${uri} exists; move or delete that first`,
  );
}
