import type { Address } from '../connections/addresses.js';

/** What a request needs of a connection. */
export interface Need {
  size: number;
  /** A resend or a hedge: it goes first, and never tries out a recovering address. */
  isResend: boolean;
  isDownload?: boolean;
  avoid?: Address;
  needsNewConnection?: boolean;
}

/** Decides in which order the waiting requests get connections. Iterating gives that order. */
export interface WaitQueue<Waiter extends Need> extends Iterable<Waiter> {
  readonly size: number;
  add(waiter: Waiter): void;
  delete(waiter: Waiter): void;
}

/** First come, first served, but for resends and hedges, which go ahead. */
export class ArrivalOrder<Waiter extends Need> implements WaitQueue<Waiter> {
  readonly #resends = new Set<Waiter>();
  readonly #others = new Set<Waiter>();

  get size(): number {
    return this.#resends.size + this.#others.size;
  }

  add(waiter: Waiter): void {
    (waiter.isResend ? this.#resends : this.#others).add(waiter);
  }

  delete(waiter: Waiter): void {
    (waiter.isResend ? this.#resends : this.#others).delete(waiter);
  }

  *[Symbol.iterator](): Iterator<Waiter> {
    yield* this.#resends;
    yield* this.#others;
  }
}
