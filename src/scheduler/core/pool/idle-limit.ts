// When to send a keep-alive request. Times are milliseconds.

/** A connection is used again by this part of the time after which the store would close it. */
const MARGIN = 0.8;
/** The keep-alives of all connections are spread over this part of the interval, so that few are busy at once. */
const SPREAD = 0.75;
const SHORTEST_INTERVAL = 250;
/** A restart of the store closes connections of any age, which looks like a short limit. So it is tested this often. */
const RETEST_INTERVAL = 60_000;

/** Learns how long the store lets a connection idle. */
export class IdleLimit {
  readonly #longestInterval: number;
  #limit = Infinity;
  #testedAt = 0;

  constructor(longestInterval: number) {
    this.#longestInterval = longestInterval;
  }

  /** The longest that a connection may be left silent. */
  interval(rtt: number): number {
    return Math.min(this.#longestInterval, Math.max(this.#limit * MARGIN - rtt, SHORTEST_INTERVAL, 2 * rtt));
  }

  closedAfter(idle: number, now: number): void {
    // A close right after a reply comes from a limit on requests, and says nothing about idle time.
    if (idle < SHORTEST_INTERVAL) return;
    this.#limit = Math.min(this.#limit, idle);
    this.#testedAt = now;
  }

  survived(idle: number): void {
    if (idle > this.#limit) this.#limit = idle >= this.#longestInterval ? Infinity : idle;
  }

  /** Whether to leave one connection for the longest interval now, to see if the limit still holds. */
  takeRetest(now: number): boolean {
    if (this.#limit === Infinity || now - this.#testedAt < RETEST_INTERVAL) return false;
    this.#testedAt = now;
    return true;
  }
}

/** The latest time for the next keep-alive that lets every connection make its deadline, one after another. */
export function nextKeepAlive(deadlines: readonly number[], interval: number, connections: number): number {
  const spacing = (interval * SPREAD) / Math.max(connections, 1);
  return deadlines
    .toSorted((a, b) => a - b)
    .reduce((soonest, deadline, rank) => Math.min(soonest, deadline - rank * spacing), Infinity);
}
