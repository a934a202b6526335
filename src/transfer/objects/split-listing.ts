// A listing goes a page a round trip, and a page of 1,000 takes several on a cold connection. Where the keys can be
// guessed, as from the folder that they came from, stretches of it are fetched side by side instead.
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { isInOrder, type ListHooks, listPages } from './listing.js';

export const STRETCHES = { keys: 250, atOnce: 8 };

/** The keys after `after`, up to and with `last`. Its first page is asked for at once. */
function begin(job: Job, prefix: S3Location, after: string | undefined, last: string | undefined) {
  const first = listPages(job, prefix, undefined, last === undefined ? undefined : STRETCHES.keys, {
    StartAfter: after,
  }).next();
  first.catch(() => {});
  return { after, last, first };
}

/**
 * The same as `listObjects`. `boundaries` are keys in order, with about `STRETCHES.keys` objects between them. A store that
 * lists out of order may have objects left out unnoticed, so nothing may be deleted for being absent from this listing.
 */
export async function* listInStretches(
  job: Job,
  prefix: S3Location,
  boundaries: AsyncIterator<string>,
  { onPage, onDisorder }: ListHooks,
): AsyncGenerator<ListedObject> {
  const ahead: ReturnType<typeof begin>[] = [];
  let planned: { last?: string } | undefined;
  let reached = '';
  const isAfter = (key: string, other = '') => compareKeys(key, other) > 0;
  /** Pages may overlap. */
  function fresh(objects: ListedObject[]): ListedObject[] {
    if (!isInOrder(objects)) onDisorder?.();
    const found = objects.filter(({ key }) => key.startsWith(prefix.key) && isAfter(key, reached));
    reached = found.at(-1)?.key ?? reached;
    return found;
  }

  for (;;) {
    while (ahead.length < STRETCHES.atOnce && (!planned || planned.last !== undefined)) {
      const { value: last } = await boundaries.next();
      ahead.push(begin(job, prefix, planned?.last, last));
      planned = { last };
    }
    const stretch = ahead.shift();
    const page = (await stretch?.first)?.value;
    if (!stretch || !page) return;
    yield* fresh(page.objects);
    if (!page.isTruncated) return;
    const isCovered = () => stretch.last !== undefined && !isAfter(stretch.last, reached);
    if (isCovered()) continue;
    // The stretch holds more than was guessed.
    for await (const more of listPages(job, prefix, undefined, undefined, {
      StartAfter: isAfter(reached, stretch.after) ? reached : stretch.after,
    })) {
      await onPage?.();
      yield* fresh(more.objects);
      if (!more.isTruncated) return;
      if (isCovered()) break;
    }
  }
}
