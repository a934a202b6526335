// Finds the link's rate where no limit, or too high a one, was given. Left alone, each stream's BBR probes for itself:
// together they overflow the queue and settle on unequal shares, and a burst ends with its slowest stream.

export interface LinkEstimate {
  /** Bytes a second for all streams together. */
  rate: number;
  /** Round trips in a row at that rate with no queue. */
  calmRounds: number;
}

/** What all streams together did in one round trip. */
export interface Round {
  deliveryRate: number;
  queueing: boolean;
}

export const UNKNOWN_LINK: LinkEstimate = { rate: Infinity, calmRounds: 0 };

/** A queue on a shorter path drains too fast to matter, and cannot be told from a busy CPU. */
export const MIN_RTT_TO_ESTIMATE = 10;
const DRAIN = 0.98;
/** One bad round can lower the estimate only this far. */
const MAX_DROP = 0.9;
const SATURATED = 0.9;
/** The estimate is raised by these factors in successive calm rounds, and then dropped altogether. */
const PROBES = [1.01, 1.02, 1.04, 1.08, 1.16, 1.32, 1.64];

export const isQueueing = (rtt: number, minRtt: number) => rtt - minRtt > Math.max(minRtt / 10, 5);

export function afterRound(estimate: LinkEstimate, { deliveryRate, queueing }: Round): LinkEstimate {
  if (queueing) {
    const lowest = estimate.rate === Infinity ? 0 : estimate.rate * MAX_DROP;
    return { rate: Math.max(deliveryRate * DRAIN, lowest), calmRounds: 0 };
  }
  if (deliveryRate < estimate.rate * SATURATED) return estimate;
  const probe = PROBES[estimate.calmRounds];
  return probe ? { rate: estimate.rate * probe, calmRounds: estimate.calmRounds + 1 } : UNKNOWN_LINK;
}
