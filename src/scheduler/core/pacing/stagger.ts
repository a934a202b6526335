// Streams that end together leave a real store all its commits to do after the link has gone idle. So they are made to
// end one after another, by as much as the store's replies call for.
import type { Flow } from '../path/flow.js';
import type { Path } from '../path/path.js';

/** The first stream to end counts as at most this many times as long as the last. */
const WIDEST_SPREAD = 32;
/** The spread reaches that when the replies' delay behind each other is this part of the time on the wire. */
const DELAY_FOR_WIDEST = 0.1;
/** Differences below this come from when we look at the sockets. */
const NOISE_MS = 50;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** For each flow, the bytes to count as left beyond its own, so that its share makes it end that much before the others. */
export function headStarts(flows: readonly Flow[], total: number, path: Path): (flow: Flow) => number {
  const delay = path.replyTimes.delayByOthers - NOISE_MS;
  if (delay <= 0) return () => 0;
  const bytes = flows.reduce((sum, { size }) => sum + size, 0);
  const spread = 1 + (WIDEST_SPREAD - 1) * Math.min(delay / ((bytes * 1000) / total) / DELAY_FOR_WIDEST, 1);
  // A connection keeps its place from burst to burst, and with it the window that the place needs.
  return ({ size, connection }) => size * (spread ** ((connection.id * GOLDEN_RATIO) % 1) - 1);
}
