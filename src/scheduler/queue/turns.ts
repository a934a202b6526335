import { young } from '../../young.js';
import type { Rank, Work } from './work.js';
import { type Caller, RANKS } from './work.js';

/** Waiting claims in the order in which they are served: by rank, then callers in turn, then each caller's oldest. */
export class Turns<Claim extends { work: Work }> {
  readonly #ranks = RANKS.map(() => ({ callers: new Map<Caller, Set<Claim>>(), size: 0 }));
  size = 0;

  sizeAt(rank: Rank): number {
    return this.#at(rank).size;
  }

  add(claim: Claim): void {
    const { caller, rank } = claim.work;
    const level = this.#at(rank);
    level.callers = young(level.callers).set(caller, (level.callers.get(caller) ?? new Set()).add(claim));
    level.size++;
    this.size++;
  }

  /** Returns whether it was waiting. */
  delete(claim: Claim): boolean {
    const { caller, rank } = claim.work;
    const level = this.#at(rank);
    const own = level.callers.get(caller);
    if (!own?.delete(claim)) return false;
    if (own.size === 0) level.callers.delete(caller);
    level.size--;
    this.size--;
    return true;
  }

  /** Takes out the next claim of `rank` that `isReady`, and sends its caller to the back. */
  take(rank: Rank, isReady: (claim: Claim) => boolean = () => true): Claim | undefined {
    const { callers } = this.#at(rank);
    for (const [caller, own] of callers) {
      const [claim] = own;
      if (!claim || !isReady(claim)) continue;
      this.delete(claim);
      if (callers.delete(caller)) callers.set(caller, own);
      return claim;
    }
    return undefined;
  }

  claimsOf(work: Work): Claim[] {
    return [...(this.#at(work.rank).callers.get(work.caller) ?? [])].filter((claim) => claim.work === work);
  }

  #at(rank: Rank) {
    return this.#ranks[rank] as { callers: Map<Caller, Set<Claim>>; size: number };
  }
}
