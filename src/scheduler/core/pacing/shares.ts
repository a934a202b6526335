// How a total rate is shared among streams. Rates are bytes a second.

export interface Demand {
  /** Bytes not yet sent; more than 0. */
  remaining: number;
  /** Counted as left too, so that it ends before the others. */
  headStart?: number;
  /** The most that the stream may send. */
  limit: number;
  /** The most that its window lets it send. */
  usable: number;
}

/** However little it has left, a stream keeps this much of an equal share, so that none starves. */
const FLOOR_OF_EQUAL_SHARE = 0.5;

/**
 * Shares `total` so that the last stream ends soonest: in proportion to what each has left, with what one cannot
 * use going to the others. The rates never add up to more than `total`.
 */
export function shareOut(total: number, demands: readonly Demand[]): number[] {
  if (total === Infinity) return demands.map((demand) => demand.limit);
  const floor = (total / demands.length) * FLOOR_OF_EQUAL_SHARE;
  const claims = demands.map(({ remaining, headStart = 0, limit, usable }) => ({
    remaining: remaining + headStart,
    limit,
    ceiling: Math.min(limit, usable),
    fair: 0,
    rate: 0,
  }));
  let left = total;
  // A stream's fair rate may be under the floor or over its ceiling. Each pass fixes the rates of whichever of those two
  // groups is further out in all, since sharing the rest again cannot bring them back within bounds.
  for (let open = claims; open.length > 0; ) {
    let weight = 0;
    for (const claim of open) weight += claim.remaining;
    let excess = 0;
    for (const claim of open) {
      claim.fair = (left * claim.remaining) / weight;
      claim.rate = Math.min(claim.ceiling, Math.max(floor, claim.fair));
      excess += claim.rate - claim.fair;
    }
    const stillOpen = [];
    for (const claim of open) {
      if (excess === 0 || Math.sign(claim.rate - claim.fair) === Math.sign(excess)) left -= claim.rate;
      else stillOpen.push(claim);
    }
    // Only figures that are no numbers leave them all open.
    open = stillOpen.length < open.length ? stillOpen : [];
  }
  // Rate that no stream can use yet is spread evenly, so that their windows have room to grow.
  const spare = Math.max(left, 0) / claims.length;
  return claims.map(({ rate, limit }) => Math.min(rate + spare, limit));
}
