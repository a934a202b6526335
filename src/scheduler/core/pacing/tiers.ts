// Who gets the link first. Rates are bytes a second, and times milliseconds.
import { SEGMENTS_A_SECOND } from '../path/kernel-pacing.js';
import { type Demand, shareOut } from './shares.js';

export interface Contender extends Demand {
  rank: number;
  /** When its request first went on the wire. */
  since: number;
  /** Its segment size. */
  mss: number;
}

/**
 * The part of the total that the paused streams share. On a thin link they get more: to be quick to resume, and at the
 * utmost so that the store still sees them move.
 */
const TRICKLE = { usual: 1 / 50, toBeReady: 1 / 8, toBeHeard: 1 / 2 };

/**
 * Groups the streams in the order in which they get the link. A better rank comes first. Within a rank, streams that
 * began within `horizon` of each other are one burst, and a later one waits only if the link cannot soon carry both.
 */
export function inTiers<Stream extends Contender>(
  streams: readonly Stream[],
  total: number,
  horizon: number,
): Stream[][] {
  const tiers: Stream[][] = [];
  let bytes = 0;
  for (const stream of streams.toSorted((a, b) => a.rank - b.rank || a.since - b.since)) {
    const first = tiers.at(-1)?.[0];
    const isLater = first && stream.since - first.since > horizon && bytes > (total * horizon) / 1000;
    if (first?.rank !== stream.rank || isLater) {
      tiers.push([]);
      bytes = 0;
    }
    tiers.at(-1)?.push(stream);
    bytes += stream.remaining;
  }
  return tiers;
}

/** Each tier gets what those before it cannot use, and at least a trickle. The rates add up to at most `total`. */
export function shareInTiers(total: number, tiers: readonly (readonly Contender[])[]): number[][] {
  const paused = tiers.slice(1).flat();
  const segments = paused.reduce((sum, { mss }) => sum + mss, 0);
  const ready = Math.min(segments * SEGMENTS_A_SECOND.ready, total * TRICKLE.toBeReady);
  const heard = Math.min(segments * SEGMENTS_A_SECOND.heard, total * TRICKLE.toBeHeard);
  const trickle = Math.max(total * TRICKLE.usual, ready, heard) / (paused.length || 1);
  let left = total - trickle * paused.length;
  return tiers.map((tier, index) => {
    if (index > 0) left += trickle * tier.length;
    let rates = shareOut(left, tier);
    if (index < tiers.length - 1) rates = rates.map((rate, at) => Math.min(rate, tier[at]?.usable ?? rate));
    left = Math.max(
      rates.reduce((rest, rate) => rest - rate, left),
      0,
    );
    return rates;
  });
}
