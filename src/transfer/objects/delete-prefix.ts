import { asDirectory, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import type { S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import type { KeyPattern } from '../../files/filter/key-pattern.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { FileEvent } from '../report.js';
import type { Look } from './gate.js';
import { deleteObjects, oneByOne } from './gate.js';
import { checkNotCovered, type Pass, untilUncovered } from './hidden.js';
import { firstObject, isInOrder, listObjects, listPages } from './listing.js';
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

/** Asks by listing, which needs no right that the first look did not, and tells of a whole batch at once. */
function lookAtTimes(prefix: S3Location, takes: (object: ListedObject) => boolean): Look<S3Location> {
  const lookAtOne = oneByOne<S3Location>(async (job, location) => {
    const found = await firstObject(job, location);
    return found?.key === location.key ? takes(found) : 'gone';
  });
  return async (job, items, tell) => {
    const [first, ...rest] = items;
    const lookAtRest = async () => {
      const { value: page } = await listPages(job, prefix, undefined, undefined, { StartAfter: first?.key }).next();
      const found = new Map<string, ListedObject>(page.objects.map((object: ListedObject) => [object.key, object]));
      const isSorted = isInOrder(page.objects);
      const isCovered = ({ key }: S3Location) =>
        isSorted &&
        compareKeys(key, first?.key ?? '') > 0 &&
        (!page.isTruncated || compareKeys(key, page.objects.at(-1)?.key ?? '') < 0);
      for (const item of rest) {
        const object = found.get(item.key);
        if (object || isCovered(item)) tell(item, object ? takes(object) : 'gone');
      }
    };
    await Promise.all([lookAtOne(job, items.slice(0, 1), tell), rest.length > 0 && lookAtRest()]);
  };
}

/** What the filter takes against the AWS CLI's meaning is spared, and fails. */
export async function deleteUnder(job: Job, prefix: S3Location, how: Deleting): Promise<void> {
  const { filter, pattern, takesTime, dryRun, done } = how;
  const { bucket } = prefix;
  const base = pattern?.base ?? asDirectory(prefix.key);
  const isOfAge = ({ modified }: ListedObject) => takesTime?.(job.onOurClock(Number(modified) / 1000)) ?? true;
  const look = takesTime && lookAtTimes({ bucket, key: base }, isOfAge);
  let isEmpty = true;
  async function* doomed({ takes }: Pass): AsyncGenerator<S3Location> {
    for await (const object of pattern ? listMatching(job, bucket, pattern) : listObjects(job, { bucket, key: base })) {
      const { key } = object;
      isEmpty = false;
      const verdict = takes(key) && isOfAge(object) && filter.takesForDeletion(key.slice(base.length));
      if (verdict === true) yield { bucket, key };
      else if (verdict) await done({ bucket, key }, verdict);
    }
  }
  await untilUncovered(job, bucket, async (pass) => {
    if (dryRun) for await (const location of doomed(pass)) await done(location);
    else {
      await deleteObjects(
        job,
        doomed(pass),
        (location, error) => {
          if (!error) pass.removed(location.key);
          return done(location, error);
        },
        look,
      );
    }
  });
  if (isEmpty && pattern) throw noMatch(prefix);
  if (isEmpty && base !== '') await explainEmpty(job, prefix);
}
