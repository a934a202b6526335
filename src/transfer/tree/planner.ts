// Walks the destination's listing beside the source's. Both are sorted, so neither is held in memory.

import { isStoreError } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';
import { endsJob } from '../../scheduler/failures.js';
import type { Item } from './place.js';

/** What the destination has under a name. `unknown` means that it has to be asked. */
export type Counterpart = Item | 'absent' | 'unknown';

/** Thrown into a listing that is no longer worth its requests. */
export const NOT_WORTH_LISTING = new Error('the listing was given up');

const isClosedToUs = (error: unknown) =>
  isStoreError(error) && /^(AccessDenied|Forbidden|NotImplemented)$/.test(error.storeCode);

/** SeaweedFS lists a directory where its bare name sorts, so `run.log` comes after all of `run/`. */
function mayFollow(sought: string, head: string): boolean {
  let at = 0;
  while (at < sought.length && sought[at] === head[at]) at++;
  return at < sought.length && head[at] === '/';
}

export class Planner {
  /** Why the listings do not show all that the source lacks, if they do not. */
  doubt: string | undefined;
  /** Where the destination's listing stands. */
  #head: Item | undefined;
  #isBlind = false;
  #lastSought = '';
  #latest: Promise<unknown>;

  /** `onExtra` gets each of the destination's items that the source lacks. */
  constructor(
    private readonly listing: AsyncIterator<Item>,
    private readonly onExtra: (item: Item) => void,
    private readonly mayDoWithout = false,
  ) {
    this.#latest = this.#advance();
    this.#latest.catch(() => {});
  }

  /** Whether the destination has nothing left to compare with, as far as is known. */
  get isEmpty(): boolean {
    return this.#head === undefined;
  }

  /** Call it for each of the source's names, in order. It rejects if the destination's listing fails. */
  seek(relative: string): Promise<Counterpart> {
    return this.#inTurn(async () => {
      if (compareKeys(relative, this.#lastSought) < 0) this.#goBlind('the source was not listed in order');
      this.#lastSought = relative;
      await this.#passWhile((head) => compareKeys(head.relative, relative) < 0);
      const head = this.#head;
      if (this.#isBlind) return 'unknown';
      if (head?.relative !== relative) return head && mayFollow(relative, head.relative) ? 'unknown' : 'absent';
      await this.#advance();
      return head;
    });
  }

  /** Resolves when all that was sought has been answered, and with `toTheEnd` when the rest has been listed. */
  finish(toTheEnd: boolean): Promise<void> {
    return this.#inTurn(() => this.#passWhile(() => toTheEnd));
  }

  /** Call it when the destination's listing is seen to be out of order. */
  distrust(): void {
    this.#goBlind('the destination was not listed in order');
  }

  async close(): Promise<void> {
    await this.#latest.catch(() => {});
    await this.listing.return?.(undefined);
  }

  #inTurn<Result>(step: () => Promise<Result>): Promise<Result> {
    const result = this.#latest.then(step);
    this.#latest = result;
    result.catch(() => {});
    return result;
  }

  async #passWhile(isExtra: (head: Item) => boolean): Promise<void> {
    for (; this.#head && isExtra(this.#head); await this.#advance()) this.onExtra(this.#head);
  }

  async #advance(): Promise<void> {
    const before = this.#head?.relative ?? '';
    try {
      do {
        this.#head = (await this.listing.next()).value;
        if (this.#head?.hidesMore) this.doubt ??= this.#head.error?.message;
      } while (this.#head?.error);
    } catch (error) {
      if (error !== NOT_WORTH_LISTING && !isClosedToUs(error) && (!this.mayDoWithout || endsJob(error))) throw error;
      this.#goBlind(`the destination could not be listed: ${(error as Error).message}`);
    }
    if (this.#head && (this.#isBlind || compareKeys(this.#head.relative, before) < 0)) this.distrust();
  }

  #goBlind(why: string): void {
    this.doubt ??= why;
    this.#isBlind = true;
    this.#head = undefined;
  }
}
