import { asDirectory, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import type { S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import type { KeyPattern } from '../../files/filter/key-pattern.js';
import type { Job } from '../engine/job.js';
import type { FileEvent } from '../report.js';
import { deleteObjects } from './delete.js';
import { checkNotCovered, type Pass, untilUncovered } from './hidden.js';
import { firstObject, listObjects } from './listing.js';
import { wildcardRefusal } from './mistaken-delete.js';
import { listMatching, noMatch } from './wildcards.js';

export interface Deleting {
  filter: Filter;
  /** What the prefix's key stands for, if it has wildcards that are to be expanded. */
  pattern?: KeyPattern;
  /** Of a modification time, in seconds since 1970. */
  takesTime?(modified: number): boolean;
  dryRun?: boolean;
  done(location: S3Location, error?: S3ndError): void | Promise<void>;
}

export const deletionEvent = (location: S3Location, error?: S3ndError): FileEvent => ({
  status: error ? 'failed' : 'deleted',
  uri: formatS3Uri(location),
  error,
});

async function explainEmpty(job: Job, prefix: S3Location): Promise<void> {
  if (/[*?]/.test(prefix.key)) throw wildcardRefusal(prefix);
  await checkNotCovered(job, { bucket: prefix.bucket, key: asDirectory(prefix.key) });
  if ((await firstObject(job, prefix))?.key === prefix.key) {
    job.engine.observer.warn(
      `${formatS3Uri(prefix)} is an object with nothing under it; to delete it, leave out --recursive`,
    );
  }
}

/** What the filter takes against the AWS CLI's meaning is spared, and fails. */
export async function deleteUnder(job: Job, prefix: S3Location, how: Deleting): Promise<void> {
  const { filter, pattern, takesTime = () => true, dryRun, done } = how;
  const { bucket } = prefix;
  const base = pattern?.base ?? asDirectory(prefix.key);
  let isEmpty = true;
  async function* doomed({ takes }: Pass): AsyncGenerator<S3Location> {
    for await (const { key, modified } of pattern
      ? listMatching(job, bucket, pattern)
      : listObjects(job, { bucket, key: base })) {
      isEmpty = false;
      const verdict =
        takes(key) && takesTime(Number(modified) / 1000) && filter.takesForDeletion(key.slice(base.length));
      if (verdict === true) yield { bucket, key };
      else if (verdict) await done({ bucket, key }, verdict);
    }
  }
  await untilUncovered(job, bucket, async (pass) => {
    if (dryRun) for await (const location of doomed(pass)) await done(location);
    else {
      await deleteObjects(job, doomed(pass), (location, error) => {
        if (!error) pass.removed(location.key);
        return done(location, error);
      });
    }
  });
  if (isEmpty && pattern) throw noMatch(prefix);
  if (isEmpty && base !== '') await explainEmpty(job, prefix);
}
