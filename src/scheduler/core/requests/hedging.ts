// When a single PUT is plainly late, and whether a second copy may be sent.
import type { Flow } from '../path/flow.js';
import { MIN_RETRANSMIT_MS, type Path } from '../path/path.js';
import { areAlike } from '../path/reply-times.js';
import { JITTER_MS } from '../pool/placement.js';

const REPLIES_NEEDED = 5;
/** The wait allowed until there are replies to go by. TCP's first timeout is a second too. */
const FIRST_GUESS = 1000;
/** Each hedge can fire a second bucket notification, so at most one PUT in ten earns one. */
const BUDGET = { initial: 2, perPut: 0.1, most: 10 };
/** So few late PUTs say nothing about the store as a whole. Of more, each needs so many prompt ones beside it. */
const ISOLATED = 2;

export class Hedging {
  readonly #path: Path;
  /** The PUTs that are plainly late, whether or not they have a copy. */
  readonly #stragglers = new Set<Flow>();
  #budget = BUDGET.initial;

  constructor(path: Path) {
    this.#path = path;
  }

  /** Whether to send a second copy now, which then is paid for. The store allows one write of a key in `minWriteGap`. */
  wantsCopy(put: Flow, now: number, minWriteGap = 0): boolean {
    const stragglers = this.#stragglers;
    if (!this.#isLate(put, now, minWriteGap)) stragglers.delete(put);
    // A late PUT is hedged only at the next look, when all that became late with it have been counted.
    else if (!stragglers.has(put)) stragglers.add(put);
    else if (this.#budget >= 1 && !this.#isSlowForAll(put)) {
      this.#budget--;
      return true;
    }
    return false;
  }

  ended(put: Flow, isStored: boolean, now: number): void {
    const wasLate = this.#stragglers.delete(put);
    if (!isStored) return;
    this.#path.replyTimes.add({ size: put.size, wait: now - (put.deliveredAt ?? now), at: now, wasLate });
    this.#budget = Math.min(BUDGET.most, this.#budget + BUDGET.perPut);
  }

  #isLate({ info, deliveredAt, progressAt, size, waitsFor }: Flow, now: number, minWriteGap: number): boolean {
    // A copy would share our disk, our pace and a troubled link.
    if (!info || waitsFor === 'source' || waitsFor === 'pace') return false;
    if (waitsFor === 'link' && this.#path.isTroubled) return false;
    // TCP gets the time to repair a loss by itself.
    const repair = deliveredAt === undefined ? 4 * info.rtt + MIN_RETRANSMIT_MS : 0;
    const slack = Math.max(info.rtt / 2 + 4 * info.rttVariation, JITTER_MS, minWriteGap) + repair;
    return now - progressAt > slack && now - progressAt > slack + this.#slowReply(size);
  }

  /** Three times the 90th percentile of the recent waits. */
  #slowReply(size: number): number {
    const waits = this.#path.replyTimes.like(size).map(({ wait }) => wait);
    const usual = 3 * (waits.sort((a, b) => a - b)[Math.floor(waits.length * 0.9)] ?? 0);
    return waits.length < REPLIES_NEEDED ? Math.max(usual, FIRST_GUESS) : usual;
  }

  /** Unless most PUTs like it have been answered promptly since it began, copies would only add to the store's load. */
  #isSlowForAll({ size, startedAt }: Flow): boolean {
    const late = [...this.#stragglers].filter((other) => areAlike(other.size, size));
    const prompt = this.#path.replyTimes.like(size).filter(({ at, wasLate }) => at >= startedAt && !wasLate);
    return late.length > Math.max(ISOLATED, prompt.length / ISOLATED);
  }
}
