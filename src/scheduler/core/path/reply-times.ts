// How long the store takes to answer a PUT once it has every byte.

const REPLIES_KEPT = 128;
/** A store takes longer to commit a larger object, so only sizes within this factor are compared. */
const SIMILAR_SIZE = 4;

export const areAlike = (a: number, b: number) => a <= (b + 4096) * SIMILAR_SIZE && b <= (a + 4096) * SIMILAR_SIZE;

export interface Reply {
  size: number;
  /** From the acknowledgement of the last byte. */
  wait: number;
  at: number;
  wasLate: boolean;
}

export class ReplyTimes {
  readonly #replies: Reply[] = [];

  add(reply: Reply): void {
    if (this.#replies.push(reply) > REPLIES_KEPT) this.#replies.shift();
  }

  /** How much longer the slow replies take than the quick ones, which is the time that they wait behind others. */
  delayByOthers(size: number): number {
    const waits = this.like(size)
      .map(({ wait }) => wait)
      .sort((a, b) => a - b);
    return (waits[Math.floor(waits.length * 0.8)] ?? 0) - (waits[Math.floor(waits.length * 0.1)] ?? 0);
  }

  like(size: number): Reply[] {
    return this.#replies.filter((reply) => areAlike(reply.size, size));
  }
}
