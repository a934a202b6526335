// Finds the link's rate where no limit, or too high a one, was given. Left alone, each stream's BBR probes for itself:
// together they overflow the queue and settle on unequal shares, and a burst ends with its slowest stream.

export interface LinkEstimate {
  /** Bytes a second for all streams together. */
  rate: number;
  /** The highest rate that the link has lately delivered. */
  best: number;
  /** How often `best` has risen since the link's queue was last seen. */
  rises: number;
}

/** What all streams together did in one round trip. */
export interface Round {
  deliveryRate: number;
  queueing: boolean;
}

export const UNKNOWN_LINK: LinkEstimate = { rate: Infinity, best: 0, rises: 0 };

/** A queue on a shorter path drains too fast to matter, and cannot be told from a busy CPU. */
export const MIN_RTT_TO_ESTIMATE = 10;
const DRAIN = 0.98;
/** A round at the end of a burst is only partly filled, so one round lowers the estimate only this far. */
const MAX_DROP = 0.97;
const RISE = 1.01;
/** The factor allowed over `best`, by the number of rises. After more rises than this, the rate counts as unknown. */
const HEADROOM = [1.03, 1.03, 1.04, 1.08, 1.16, 1.32, 1.64];

export const isQueueing = (rtt: number, minRtt: number) => rtt - minRtt > Math.max(minRtt / 10, 5);

export function afterRound(estimate: LinkEstimate, { deliveryRate, queueing }: Round): LinkEstimate {
  if (queueing) {
    const best = Math.max(deliveryRate, estimate.best * MAX_DROP);
    return { rate: best * DRAIN, best, rises: 0 };
  }
  const best = Math.max(deliveryRate, estimate.best);
  const rises = estimate.rises + Number(deliveryRate > estimate.best * RISE);
  return { rate: estimate.rate === Infinity ? Infinity : best * (HEADROOM[rises] ?? Infinity), best, rises };
}
