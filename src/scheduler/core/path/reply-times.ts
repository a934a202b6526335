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

  like(size: number): Reply[] {
    return this.#replies.filter((reply) => areAlike(reply.size, size));
  }
}
