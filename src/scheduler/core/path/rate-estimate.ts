// Finds the link's rate where no limit, or too high a one, was given. Left alone, each stream's BBR probes for itself:
// together they overflow the queue and settle on unequal shares, and a burst ends with its slowest stream.

/** Rates are bytes a second, for all streams together. */
export interface RateEstimate {
  /** What the streams are held to. */
  rate: number;
  /** What they are held to where a loss would be costly. Unlimited unless the link drops packets without delaying them. */
  safeRate: number;
  /** The part of the packets that the link loses however slowly they are sent. */
  randomLoss: number;
  /** What the link is believed to carry now. */
  best: number;
  /** What it carried before it last slowed down. */
  usual: number;
  /** Rounds in a row that have asked for a higher rate. */
  rises: number;
  /** Rounds in a row in which the link's queue stood although it delivered all that we sent. */
  standing: number;
  /** The previous round's delivery rate, and whether packets waited in it. */
  last: number;
  wasQueueing: boolean;
  /** Whether packets waited in it, or many were lost. */
  wasCongested: boolean;
}

/** What all streams together did in one round trip. */
export interface RoundSeen {
  deliveryRate: number;
  /** The rate while the link was full, if it was. */
  fullRate?: number;
  /** Lost bytes over delivered ones. */
  loss?: number;
  /** Whether packets waited in the link's queue for most of the round. */
  queueing: boolean;
  /** Whether the queue also overflowed. */
  overflowing?: boolean;
}

export const UNKNOWN_RATE: RateEstimate = {
  rate: Infinity,
  safeRate: Infinity,
  randomLoss: 0,
  best: 0,
  usual: 0,
  rises: 0,
  standing: 0,
  last: 0,
  wasQueueing: false,
  wasCongested: false,
};

/** A queue on a shorter path drains too fast to matter, and cannot be told from a busy CPU. */
export const LONG_LINK_RTT = 10;
const DRAIN = 0.98;
/** Under the link's rate by more than the error of its measurement. */
const SAFE = 0.97;
const MOST_RANDOM_LOSS = 0.05;
export const HEAVY_LOSS = 0.1;
const TELLING_LOAD = 0.25;
/** A round at the end of a burst is only partly filled, so it takes two congested rounds to lower the estimate further. */
const MAX_DROP = 0.97;
/** Deliveries that grow this fast come from windows that are still opening, whatever the round trip suggests. */
const STILL_GROWING = 1.25;
/** A round that delivers this part of the rate was held back by us, not by the link. */
const KEPT_UP = 0.95;
/** A queue that outlasts this many rounds of draining belongs to other traffic, to which we do not keep yielding. */
const OTHERS_QUEUE = 8;
/** The factor allowed over `best`, by the number of rises. After more rises than this, the rate counts as unknown. */
const HEADROOM = [1.03, 1.03, 1.04, 1.08, 1.16, 1.32, 1.64, 2, 2, 2];
const RISE = 1.01;
/** Where the link was not seen full, the search for its rate goes on from here. */
const RISES_OF_A_GUESS = 5;

export const isQueueing = (delay: number, minRtt: number) => delay > Math.max(minRtt / 10, 5);

export function afterRound(estimate: RateEstimate, round: RoundSeen): RateEstimate {
  const { queueing, loss = 0 } = round;
  // The repairs that end a burst are few, and say nothing of the link's rate however many of them are lost.
  const overflowing = round.overflowing && (queueing || round.deliveryRate * (1 + loss) > estimate.best * TELLING_LOAD);
  const deliveryRate = Math.max(round.deliveryRate, (overflowing && round.fullRate) || 0);
  const seen = {
    ...estimate,
    last: deliveryRate,
    wasQueueing: queueing,
    wasCongested: queueing || (overflowing === true && loss > HEAVY_LOSS),
    usual: Math.max(estimate.usual, deliveryRate),
  };
  // A dead link has no rate to learn.
  if (deliveryRate === 0) return seen;
  // An overflow ends when we slow down. What is lost regardless is lost at random.
  if (!queueing && estimate.rate < estimate.best)
    seen.randomLoss += (Math.min(loss, MOST_RANDOM_LOSS) - seen.randomLoss) / 4;
  const keptUp = deliveryRate >= estimate.rate * KEPT_UP && !overflowing;
  const standing = queueing && keptUp ? estimate.standing + 1 : 0;
  // One late round can be a hiccup at either host, and a rate that is set far too low takes many rounds to rise.
  const isBelieved = estimate.rate < Infinity || estimate.wasQueueing;
  const isQueueFull = queueing && isBelieved && standing < OTHERS_QUEUE && deliveryRate < estimate.last * STILL_GROWING;
  if (overflowing || isQueueFull) {
    const hasSlowed = overflowing && seen.wasCongested && estimate.wasCongested;
    const best = Math.max(deliveryRate, hasSlowed ? estimate.last : estimate.best * MAX_DROP);
    // Streams that start together can overflow a shallow queue on a link that is mostly idle.
    const isLowerBound = !queueing && estimate.safeRate === Infinity && (round.fullRate ?? best) < best * KEPT_UP;
    if (isLowerBound)
      return { ...seen, rate: best * (HEADROOM[RISES_OF_A_GUESS] ?? 1), best, rises: RISES_OF_A_GUESS, standing };
    const safeRate = overflowing ? best * SAFE : Infinity;
    return { ...seen, rate: best * DRAIN, safeRate, best, rises: 0, standing };
  }
  const best = Math.max(deliveryRate, estimate.best);
  const rises = estimate.rises + Number(deliveryRate > estimate.best * RISE);
  const rate = estimate.rate === Infinity ? Infinity : best * (1 + seen.randomLoss) * (HEADROOM[rises] ?? Infinity);
  const safeRate = rises > 1 ? Infinity : estimate.safeRate;
  return { ...seen, rate, safeRate, best, rises, standing: queueing ? Math.max(standing, estimate.standing) : 0 };
}

/** After a long pause a dip may be over, so the usual rate is tried again; a little less of it each time. */
export function afterPause(estimate: RateEstimate): RateEstimate {
  const { rate, best, usual } = estimate;
  return {
    ...estimate,
    rate: Math.max(rate, usual),
    safeRate: Math.max(estimate.safeRate, usual * SAFE),
    best: usual,
    usual: (usual + best) / 2,
    rises: 0,
    last: 0,
    wasQueueing: false,
    wasCongested: false,
  };
}
