// When a single PUT is plainly late, and whether a second copy may be sent. Times are milliseconds.

/** A PUT in flight. */
export interface Waiting {
  size: number;
  rtt: number;
  rttVariation: number;
  /** Whether the store's kernel has acknowledged every byte. */
  delivered: boolean;
  /** Since the last acknowledgement of new bytes. */
  silentFor: number;
}

const SAMPLES_KEPT = 128;
const SAMPLES_NEEDED = 5;
/** A store takes longer to commit a larger object, so only sizes within this factor are compared. */
const SIMILAR_SIZE = 4;
/** The wait allowed until there are replies to go by. TCP's first timeout is a second too. */
const FIRST_GUESS = 1000;
/** Below this, lateness cannot be told from a busy CPU at either end. */
const LEAST_PATIENCE = 100;
/** Linux waits at least this long before it retransmits. */
const MIN_RETRANSMIT_TIMEOUT = 200;
/** Each hedge can fire a second bucket notification, so at most one PUT in ten earns one. */
const BUDGET = { initial: 2, perPut: 0.1, most: 10 };
/** So few late PUTs say nothing about the store as a whole. */
const ISOLATED = 2;
/** Of more, each needs this many like PUTs that were answered promptly while it waited. */
const PROMPT_FOR_EACH_LATE = 2;

export const areAlike = (a: number, b: number) => a <= (b + 4096) * SIMILAR_SIZE && b <= (a + 4096) * SIMILAR_SIZE;

interface Reply {
  size: number;
  /** From the acknowledgement of the last byte. */
  wait: number;
  at: number;
  wasLate: boolean;
}

/** One endpoint's recent replies and its budget of hedges. */
export class Hedging {
  readonly #replies: Reply[] = [];
  readonly #leastPatience: number;
  #budget = BUDGET.initial;

  /** `minWriteGap` is the least time that the store allows between two writes of one key. */
  constructor(minWriteGap = 0) {
    this.#leastPatience = Math.max(LEAST_PATIENCE, minWriteGap);
  }

  /** Notes a stored PUT. */
  recordReply(reply: Reply): void {
    this.#replies.push(reply);
    if (this.#replies.length > SAMPLES_KEPT) this.#replies.shift();
    this.#budget = Math.min(BUDGET.most, this.#budget + BUDGET.perPut);
  }

  isLate({ size, rtt, rttVariation, delivered, silentFor }: Waiting): boolean {
    // TCP gets the time to repair a loss by itself.
    const repair = delivered ? 0 : 4 * rtt + MIN_RETRANSMIT_TIMEOUT;
    const slack = Math.max(rtt / 2 + 4 * rttVariation, this.#leastPatience) + repair;
    return silentFor > slack && silentFor > slack + this.#slowReply(size);
  }

  /**
   * Pays for a copy of a PUT that began at `startedAt`, one of `late` like it. Unless most like it have been answered
   * promptly since, the store is slow for everyone, and copies would only add to its load.
   */
  spend(size: number, startedAt: number, late: number): boolean {
    const prompt = this.#replies.filter(
      (reply) => reply.at >= startedAt && !reply.wasLate && areAlike(reply.size, size),
    );
    if (this.#budget < 1 || late > Math.max(ISOLATED, prompt.length / PROMPT_FOR_EACH_LATE)) return false;
    this.#budget--;
    return true;
  }

  /** Three times the 90th percentile of the recent waits. */
  #slowReply(size: number): number {
    const waits = this.#replies
      .filter((reply) => areAlike(reply.size, size))
      .map((reply) => reply.wait)
      .sort((a, b) => a - b);
    const usual = 3 * (waits[Math.floor(waits.length * 0.9)] ?? 0);
    return waits.length < SAMPLES_NEEDED ? Math.max(usual, FIRST_GUESS) : usual;
  }
}
