// The one merge of two listings. cp, mv, sync and check differ only in what they do with a pair.

import type { Signal } from '../../abort.js';
import type { Limit } from '../engine/concurrently.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import type { Ends, Item, Place } from './place.js';
import { type Counterpart, NOT_WORTH_LISTING, Planner } from './planner.js';
import type { Shard } from './shard.js';

export interface Merging {
  /** Whether the destination is listed, asked about each name, or not looked at. */
  destination: 'listed' | 'asked' | 'ignored';
  /** Gets each name of the source, and gives whether it has removed that. */
  onPair(job: Job, item: Item, counterpart: Counterpart | Promise<Counterpart>): Promise<boolean | undefined>;
  /** Gets what only the destination has: with `needsExtras` all of it, and otherwise what the listing passes. */
  onExtra(item: Item): void;
  needsExtras?: boolean;
  /** Whether the listing only saves work, so that its failure stops nothing. */
  mayDoWithout?: boolean;
  /** Whether the destination may be listed in stretches, which can miss an extra. */
  mayGuess?: boolean;
  removes?: boolean;
  /** Called when the source has many names, of which the destination seems to have none. */
  onManyNew?(): void;
  atOnce: Limit;
  maxFiles?: number;
  /** The other shards' names are passed over, on both sides. */
  shard?: Shard;
  /** Once this aborts, what is running finishes and nothing else is begun. */
  stop?: Signal;
}

/** A listing this short is always worth its round trips. */
const PAGES_WITHOUT_ASKING = 10;

/** Resolves with why the extras may not be whole, if they may not. */
export function merge(parent: Job, { source, target }: Ends, how: Merging): Promise<string | undefined> {
  const { destination, onPair, needsExtras = false, maxFiles = Infinity, stop, shard } = how;
  const onExtra = (item: Item) => shard?.owns(item.relative) !== false && how.onExtra(item);
  const range = shard?.range;
  return withController([parent.signal], async (controller) => {
    const job = parent.under(controller);
    let [pages, files] = [0, 0];
    let counted: AsyncGenerator<Item> | undefined;
    /** A page takes a round trip, as does a wave of HEADs: a few files are not worth listing a huge prefix for. */
    const onPage = async () => {
      if (needsExtras || !source.isFreeToList || ++pages <= PAGES_WITHOUT_ASKING) return;
      counted ??= source.list(job, { range });
      for (let file = 0; file < job.itemsAtOnce; file++) if ((await counted.next()).done) throw NOT_WORTH_LISTING;
    };
    const like = source.isFreeToList && maxFiles === Infinity && how.mayGuess && !range ? source.list(job) : undefined;
    const listing = () => target.list(job, { onPage, onDisorder: () => planner?.distrust(), like, range });
    const planner: Planner | undefined =
      destination === 'listed' ? new Planner(listing(), onExtra, how.mayDoWithout) : undefined;
    async function* taken(items: AsyncIterable<Item>) {
      for await (const item of items) {
        // What cannot be listed may hide any shard's files.
        if (shard && !item.hidesMore && !shard.owns(item.relative)) continue;
        if (stop?.aborted || (!item.skipped && !item.error && ++files > maxFiles)) return;
        yield item;
      }
    }
    const take = (items: AsyncIterable<Item>, removed?: (relative: string) => void) =>
      forEachConcurrently(taken(items), how.atOnce, job.signal, async (item, signal) => {
        const isFile = !item.skipped && !item.error;
        const counterpart =
          (isFile && planner?.seek(item.relative)) || (destination === 'asked' ? 'unknown' : 'absent');
        if (await onPair(job.under(signal), item, counterpart)) removed?.(item.relative);
      });
    const hints = { range, onLongReply: () => files === 0 && planner?.isEmpty !== false && how.onManyNew?.() };
    try {
      await (how.removes && source.drain ? source.drain(job, hints, take) : take(source.list(job, hints)));
      // With no files to wait for it, a missing bucket would otherwise go unnoticed.
      if (!stop?.aborted) await planner?.finish(needsExtras);
      return planner?.doubt;
    } finally {
      controller.abort();
      await planner?.close();
      await counted?.return(undefined);
    }
  });
}

/** A shard without files of its own says nothing of the whole source, so that is asked. It also sets what `checkNotEmpty` goes by. */
export async function hasAnyFile(
  job: Job,
  source: Place,
  counts: (item: Item) => boolean = () => true,
): Promise<boolean> {
  for await (const item of source.list(job)) if (!item.skipped && !item.error && counts(item)) return true;
  return false;
}
