import type { Signal } from '../../abort.js';
import type { Range } from '../parts.js';
import { Arrivals } from './arrivals.js';
import type { Checker } from './proof.js';

/** Parts arrive in any order, and a hash takes them in one. */
export class Line {
  readonly #begin: () => Promise<Checker[]>;
  #checkers: Promise<Checker[]> | undefined;
  #passed: Arrivals | undefined;

  constructor(begin: () => Promise<Checker[]> = async () => []) {
    this.#begin = begin;
  }

  /** They are made when first asked for, since the reply that brings a whole object also tells how to check it. */
  get checkers(): Promise<Checker[]> {
    this.#checkers ??= this.#begin();
    return this.#checkers;
  }

  /** Runs `show` once all earlier bytes have been shown. It gets no `see` if there is nothing to check. */
  async inTurn(
    { start, length }: Range,
    signal: Signal,
    show: (see?: (chunk: Uint8Array) => void) => unknown,
  ): Promise<void> {
    this.#passed ??= new Arrivals();
    const checkers = await this.checkers;
    await this.#passed.reach(start, signal);
    const see = (chunk: Uint8Array) => {
      for (const checker of checkers) checker.update(chunk);
    };
    await show(checkers.length > 0 ? see : undefined);
    this.#passed.add(start, start + length);
  }
}
