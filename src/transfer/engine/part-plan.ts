// The part size `auto`. Parts cost two more round trips, so a file is cut only if one stream cannot carry its share of
// the link. Times are milliseconds, and rates bytes a second.
import { GiB, MiB } from '../../config/syntax/units.js';
import { MIN_PART_SIZE } from '../../config/syntax/values.js';
import { SMALL_BODY } from '../../files/ranges.js';
import type { Path } from '../../scheduler/core/path/path.js';
import { MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import { RANKS, type Rank } from '../../scheduler/core/queue/work.js';
import { countParts, roundUpToMiB } from '../parts.js';

/** A request that fails is sent again whole, which limits its size. */
const LARGEST = { put: GiB, part: 128 * MiB };
/** Each stream should need only half of its window: the rest holds what arrives while a loss is repaired. */
const STREAMS_TO_SPARE = 2;
/** A file up to this many times the largest of the last burst is taken to begin a burst like it. */
const LIKE_LAST_BURST = 2;

/** Further streams would start cold, so the last plan's number of parts is kept while it is within this factor of the best. */
const CLOSE_ENOUGH = 1.5;

export interface Link {
  rtt: number;
  rate: number;
  /** The most that one stream can have in flight, and the limit on its rate. */
  window: number;
  streamLimit: number;
}

/** The part size for a file among `burstBytes` in all. One of `size` or more means a single PUT. */
export function planPartSize(size: number, burstBytes: number, { rtt, rate, window, streamLimit }: Link): number {
  const burstTime = (burstBytes * 1000) / rate;
  // Nothing waits for the acknowledgement of the last window.
  const alone = Math.max((size / window - 1) * rtt, (size * 1000) / streamLimit);
  if (size <= LARGEST.put && alone <= burstTime + 2 * rtt) return Math.max(size, MIN_PART_SIZE);
  const streams = Math.min(Math.ceil((STREAMS_TO_SPARE * alone) / burstTime), MOST_LARGE_STREAMS);
  // Whole MiB, so that a sync can work the size out from the ETag.
  return Math.min(Math.max(roundUpToMiB(size / streams), MIN_PART_SIZE), LARGEST.part);
}

const newBurst = () => ({ bytes: 0, largest: 0 });

/** Knows the bursts. Their files often come one by one, so the first must be planned from the burst before. */
export class PartPlanner {
  #last = { size: 0, partSize: MIN_PART_SIZE };
  readonly #ranks = RANKS.map(() => ({ running: 0, present: newBurst(), last: newBurst() }));

  constructor(private readonly path: Path) {}

  /** Counts a file into its burst, until the function that it returns is called. */
  join(size: number, rank: Rank): () => void {
    const own = this.#ranks[rank];
    if (!own || size <= SMALL_BODY) return () => {};
    own.running += size;
    own.present = { bytes: Math.max(own.present.bytes, own.running), largest: Math.max(own.present.largest, size) };
    return () => {
      own.running -= size;
      if (own.running === 0) [own.last, own.present] = [own.present, newBurst()];
    };
  }

  partSizeFor(size: number, rank: Rank, { streamRate = Infinity, totalRate = Infinity } = {}): number {
    const path = this.path;
    const { running = size, last = newBurst() } = this.#ranks[rank] ?? {};
    const burstBytes = Math.max(size, running, size <= last.largest * LIKE_LAST_BURST ? last.bytes : 0);
    const best = planPartSize(size, burstBytes, {
      rtt: path.likelyRtt,
      rate: Math.min(path.likelyRate(1), totalRate),
      window: path.windowLimit.bytes,
      streamLimit: Math.min(path.streamLimit, streamRate),
    });
    if (best >= size) return best;
    const parts = countParts(this.#last.size, this.#last.partSize);
    const asBefore = Math.max(roundUpToMiB(size / parts), MIN_PART_SIZE);
    const isClose =
      asBefore < size && asBefore <= Math.min(best * CLOSE_ENOUGH, LARGEST.part) && asBefore * CLOSE_ENOUGH >= best;
    this.#last = { size, partSize: isClose ? asBefore : best };
    return this.#last.partSize;
  }
}
