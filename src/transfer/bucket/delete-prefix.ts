import { asDirectory, asPath, checkKey, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { asS3ndError, ignoring, isDenied, type S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { deleteObjects, type Look, oneByOne } from '../objects/gate.js';
import { checkNotCovered } from '../objects/hidden.js';
import { firstObject, isInOrder, listPages } from '../objects/listing.js';
import { wildcardRefusal } from '../objects/mistaken-delete.js';
import type { FileEvent, Report } from '../report.js';
import type { Item } from '../tree/place.js';
import type { Shard } from '../tree/shard.js';
import type { Prefix } from './prefix.js';
import { noMatch } from './wildcards.js';

export interface Deleting {
  filter: Filter;
  /** Of a modification time, in seconds since 1970. */
  takesTime?(modified: number): boolean;
  dryRun?: boolean;
  shard?: Shard;
  report: Report;
}

export const deletionEvent = (location: S3Location, error?: S3ndError): FileEvent => ({
  status: error ? 'failed' : 'deleted',
  uri: formatS3Uri(location),
  error,
});

async function explainEmpty(job: Job, prefix: S3Location): Promise<void> {
  if (/[*?]/.test(prefix.key)) throw wildcardRefusal(prefix);
  await checkNotCovered(job, { bucket: prefix.bucket, key: asDirectory(prefix.key) });
  if ((await firstObject(job, prefix).catch(ignoring(isDenied)))?.key === prefix.key) {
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

/** What the filter takes against the AWS CLI's meaning is spared, and fails. `named` is the prefix as the user wrote it. */
export async function deleteUnder(
  job: Job,
  prefix: Prefix,
  named: S3Location,
  { filter, takesTime, dryRun, report, shard }: Deleting,
): Promise<void> {
  const { base, choice } = prefix;
  const isOfAge = (seconds: number) => takesTime?.(job.onOurClock(seconds)) ?? true;
  const look = takesTime && lookAtTimes(base, ({ modified }) => isOfAge(Number(modified) / 1000));
  async function* doomed(items: AsyncIterable<Item>): AsyncGenerator<S3Location> {
    for await (const { relative, facts, error } of items) {
      if (shard?.owns(relative) === false) continue;
      const location = prefix.locationOf(relative);
      try {
        if (error) throw error;
        if (facts && !isOfAge(facts.modified)) continue;
        const verdicts = (facts ? [relative] : [relative, asPath(relative)]).map(filter.takesForDeletion);
        const verdict = verdicts.find((each) => each !== true) ?? true;
        if (verdict === false) continue;
        if (verdict !== true) throw verdict;
        checkKey(location);
      } catch (thrown) {
        await report(deletionEvent(location, asS3ndError(thrown)));
        continue;
      }
      yield location;
    }
  }
  await prefix.drain(job, { range: shard?.range }, async (items, removed) => {
    const done = (location: S3Location, error?: S3ndError) => {
      if (!error && !dryRun) removed(location.key.slice(base.key.length));
      return report(deletionEvent(location, error));
    };
    if (dryRun) for await (const location of doomed(items)) await done(location);
    else await deleteObjects(job, doomed(items), done, look);
  });
  // The other shards may have emptied the prefix.
  if (shard && (choice.pattern || !/[*?]/.test(named.key))) return;
  if (!prefix.hasObjects && choice.pattern) throw noMatch(named);
  if (!prefix.hasObjects && base.key !== '') await explainEmpty(job, named);
}
