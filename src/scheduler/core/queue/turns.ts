import { young } from '../../../young.js';
import { type Caller, RANKS, type Rank, type Work } from './work.js';

/** Waiting entries in the order in which they are served: by rank, then callers in turn, then each caller's oldest. */
export class Turns<Entry extends { work: Work }> {
  readonly #ranks = RANKS.map(() => ({ callers: new Map<Caller, Set<Entry>>(), size: 0 }));
  size = 0;

  sizeAt(rank: Rank): number {
    return this.#at(rank).size;
  }

  add(entry: Entry): void {
    const { caller, rank } = entry.work;
    const level = this.#at(rank);
    level.callers = young(level.callers).set(caller, (level.callers.get(caller) ?? new Set()).add(entry));
    level.size++;
    this.size++;
  }

  /** Returns whether it was waiting. */
  delete(entry: Entry): boolean {
    const { caller, rank } = entry.work;
    const level = this.#at(rank);
    const own = level.callers.get(caller);
    if (!own?.delete(entry)) return false;
    if (own.size === 0) level.callers.delete(caller);
    level.size--;
    this.size--;
    return true;
  }

  /** Takes out the next entry of `rank` that `isReady`, and sends its caller to the back. */
  take(rank: Rank, isReady: (entry: Entry) => boolean = () => true): Entry | undefined {
    const { callers } = this.#at(rank);
    for (const [caller, own] of callers) {
      const [entry] = own;
      if (!entry || !isReady(entry)) continue;
      this.delete(entry);
      if (callers.delete(caller)) callers.set(caller, own);
      return entry;
    }
    return undefined;
  }

  entriesAt(rank: Rank): Entry[] {
    return [...this.#at(rank).callers.values()].flatMap((own) => [...own]);
  }

  entriesOf(work: Work): Entry[] {
    return [...(this.#at(work.rank).callers.get(work.caller) ?? [])].filter((entry) => entry.work === work);
  }

  #at(rank: Rank) {
    return this.#ranks[rank] as { callers: Map<Caller, Set<Entry>>; size: number };
  }
}
