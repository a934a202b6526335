// How many small requests it takes to keep the way to the store busy. Times are milliseconds.
import { deferred } from '../abort.js';
import { LONG_LINK_RTT } from './core/path/rate-estimate.js';
import type { Clock } from './host.js';

/** More would only wait for the CPU of a near store, or for ours, and each holds a connection and its buffers. */
const LEAST_AT_ONCE = 32;
/** One thread can begin about so many requests in a millisecond. */
const REQUESTS_A_MS = 4;
/** The first replies are slowed by our own start. */
const REPLIES_TO_JUDGE = 2 * LEAST_AT_ONCE;
/** A body is taken to need a millisecond for so many bytes, which is not time spent waiting. */
const BYTES_A_MS = 20_000;
const ONE_FOR_EACH_FILE = /^(Put|Get|Head|Copy|Delete)Object$/;

export class Distance {
  /** Resolves once the first handshake has ended, or has taken so long that the store is far. */
  readonly known: Promise<void>;
  readonly #settle: () => void;
  #handshake: number | undefined;
  #isTiming = false;
  /** Only the quickest reply shows the store's own delay. The others also waited for each other. */
  readonly #replies = new Map<string, { count: number; quickest: number }>();

  constructor(
    private readonly path: { rtt: number },
    private readonly clock: Clock,
  ) {
    [this.known, this.#settle] = deferred();
  }

  get isFar(): boolean {
    return this.#rtt >= LONG_LINK_RTT;
  }

  get requestsAtOnce(): number {
    let wait = this.#rtt;
    for (const { count, quickest } of this.#replies.values())
      if (count >= REPLIES_TO_JUDGE) wait = Math.max(wait, quickest);
    return Math.max(Math.ceil(wait * REQUESTS_A_MS), LEAST_AT_ONCE);
  }

  dialed(): void {
    if (this.#isTiming) return;
    this.#isTiming = true;
    // In two steps, since a busy thread runs an overdue timer before it looks at its sockets.
    const giveUp = () => this.shookHands(this.#handshake ?? Infinity);
    this.clock.after(2 * LONG_LINK_RTT, () => this.clock.after(1, giveUp));
  }

  shookHands(rtt: number): void {
    this.#handshake = rtt;
    this.#settle();
  }

  replied(operation: string, elapsed: number, bytes: number): void {
    if (!ONE_FOR_EACH_FILE.test(operation)) return;
    const replies = this.#replies.get(operation) ?? { count: 0, quickest: Infinity };
    replies.count++;
    replies.quickest = Math.min(replies.quickest, elapsed - bytes / BYTES_A_MS);
    this.#replies.set(operation, replies);
  }

  get #rtt(): number {
    return this.path.rtt || (this.#handshake ?? 0);
  }
}
