// Copies, moves or syncs a tree, in any direction.

import type { Job } from '../engine/job.js';
import { emptySource } from './deletions.js';
import { hasAnyFile, type Merging, merge } from './merge.js';
import { type PairOptions, Pairs } from './pair.js';
import type { Ends, Entry, Place } from './place.js';
import { type PruneOptions, Pruning } from './pruning.js';

export interface MirrorOptions<Kind extends Entry = Entry>
  extends PairOptions<Kind>,
    PruneOptions,
    Pick<Merging, 'maxFiles' | 'stop'> {
  delete?: boolean;
  filesAtOnce?: number;
  /** Whether the source is a list of names. */
  isListed?: boolean;
}

/** A guess, which also has the workers started by the time that the first page arrives. */
const CONNECTIONS_DURING_LISTING = 32;

/** Reports each file. Throws only for what stops the whole run. */
export async function mirror<Kind extends Entry>(
  job: Job,
  ends: Ends<Place<Kind>>,
  options: MirrorOptions<Kind>,
): Promise<void> {
  const { source, target } = ends;
  const { compare, move, dryRun, filesAtOnce = Infinity, maxFiles, stop, report, shard } = options;
  const pairs = new Pairs(ends, options);
  const pruning = options.delete ? new Pruning(ends, (...pair) => pairs.settle(...pair), options) : undefined;
  const sweeps: Promise<void>[] = [];
  // An upload's own files tell how many it needs.
  const openAhead = (connections: number) => {
    if (!dryRun && !source.isFreeToList) for (const end of [source, target]) end.openAhead?.(job, connections);
  };
  if (shard && !dryRun) await target.checkTellsCase?.();
  let hasOwnName = false;
  openAhead(CONNECTIONS_DURING_LISTING);
  try {
    const doubt = await merge(job, ends, {
      destination: compare || (move && !options.isListed) ? 'listed' : move ? 'asked' : 'ignored',
      needsExtras: pruning !== undefined,
      mayDoWithout: !compare,
      mayGuess: true,
      removes: move && !dryRun,
      atOnce: job.limit((items) => Math.min(filesAtOnce, items)),
      maxFiles,
      stop,
      shard,
      // The handshakes then overlap the rest of the source's first page.
      onManyNew: () => openAhead(job.itemsAtOnce),
      async onPair(piece, item, counterpart) {
        hasOwnName = true;
        const event = await pairs.settle(piece, item, counterpart);
        // A failed listing ends the run, rather than failing each file.
        await counterpart;
        if ((await pruning?.follow(item, event)) !== false && event) await report(event);
        return event?.status === 'moved';
      },
      onExtra(item) {
        const sweeping = dryRun ? undefined : target.sweep?.(item.relative);
        if (sweeping) sweeps.push(sweeping);
        pruning?.addExtra(item);
      },
    });
    if (stop?.aborted) return;
    if (shard && !hasOwnName) await hasAnyFile(job, source);
    await source
      .checkNotEmpty?.(job, options.allowEmptySource ? false : pruning && emptySource(source.name))
      .catch((error) => {
        if (!(shard && move && error.code === 'INVALID_INPUT')) throw error;
        job.engine.observer.warn(`${error.message}; the other shards may have moved them all`);
      });
    if (!dryRun) await target.makeDirectory?.('');
    await Promise.all(sweeps);
    await pruning?.run(job, doubt);
  } finally {
    pruning?.close();
  }
}
