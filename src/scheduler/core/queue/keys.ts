import { young } from '../../../young.js';
import type { Claim } from './claim.js';

/** Makes the writes of one key take effect in the order in which they were accepted, by letting one go at a time. */
export class KeyLines {
  /** The claims that have come to the head of their lines. */
  readonly due = new Set<Claim<'key'>>();
  #lines = new Map<string, Set<Claim<'key'>>>();

  get size(): number {
    return this.#lines.size;
  }

  /** Returns the line, of which the claim is the last. */
  join(claim: Claim<'key'>): Iterable<Claim> {
    const line = this.#lines.get(claim.need.name) ?? new Set();
    if (line.size === 0) this.due.add(claim);
    this.#lines = young(this.#lines).set(claim.need.name, line.add(claim));
    return line;
  }

  leave(claim: Claim<'key'>): void {
    const line = this.#lines.get(claim.need.name);
    line?.delete(claim);
    this.due.delete(claim);
    const [next] = line ?? [];
    if (!next) this.#lines.delete(claim.need.name);
    else if (next.state !== 'held') this.due.add(next);
  }
}
