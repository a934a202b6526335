// How long the store takes to answer a PUT once it has every byte.
import { SMALL_BODY } from '../../../files/ranges.js';

const REPLIES_KEPT = 128;
/** A store takes longer to commit a larger object, so only sizes within this factor are compared. */
const SIMILAR_SIZE = 4;
/** Staggering hides the delay that called for it, so that fades only over some hundreds of replies. */
const KEPT_OF_DELAY = 0.998;

export const areAlike = (a: number, b: number) => a <= (b + 4096) * SIMILAR_SIZE && b <= (a + 4096) * SIMILAR_SIZE;

export interface Reply {
  size: number;
  /** From the acknowledgement of the last byte. */
  wait: number;
  at: number;
  wasLate: boolean;
}

export class ReplyTimes {
  /** How much longer the slow replies to large PUTs take than the quick ones: the time that they wait behind others. */
  delayByOthers = 0;
  readonly #replies: Reply[] = [];

  add(reply: Reply): void {
    if (this.#replies.push(reply) > REPLIES_KEPT) this.#replies.shift();
    if (reply.size <= SMALL_BODY) return;
    const waits = this.like(reply.size)
      .map(({ wait }) => wait)
      .sort((a, b) => a - b);
    const quantile = (part: number) => waits[Math.floor((waits.length - 1) * part)] as number;
    this.delayByOthers = Math.max(quantile(0.8) - quantile(0.1), this.delayByOthers * KEPT_OF_DELAY);
  }

  like(size: number): Reply[] {
    return this.#replies.filter((reply) => areAlike(reply.size, size));
  }
}
