import type { LinkMonitor } from '../pacing/link-monitor.js';
import type { Transmission } from '../pacing/transmission.js';
import { areAlike, Hedging } from './hedging.js';

/** Watches one origin's single PUTs for those that deserve a second copy. */
export class Hedger {
  readonly #hedging: Hedging;
  readonly #link: LinkMonitor;
  /** The PUTs that are plainly late, whether or not they have a copy. */
  readonly #stragglers = new Set<Transmission>();

  constructor(link: LinkMonitor, minWriteGap: number | undefined) {
    this.#link = link;
    this.#hedging = new Hedging(minWriteGap);
  }

  /** Whether to send a second copy now, which then is paid for. */
  wantsCopy(put: Transmission, now: number): boolean {
    const stragglers = this.#stragglers;
    if (!this.#isLate(put, now)) stragglers.delete(put);
    // A late PUT is hedged only at the next look, when all that became late with it have been counted.
    else if (!stragglers.has(put)) stragglers.add(put);
    else {
      const late = [...stragglers].filter(({ size }) => areAlike(size, put.size));
      return this.#hedging.spend(put.size, put.startedAt, late.length);
    }
    return false;
  }

  ended(put: Transmission, isStored: boolean, now: number): void {
    const wasLate = this.#stragglers.delete(put);
    if (isStored) this.#hedging.recordReply({ size: put.size, wait: now - (put.deliveredAt ?? now), at: now, wasLate });
  }

  #isLate({ info, deliveredAt, progressAt, size, waitsFor }: Transmission, now: number): boolean {
    // A copy would share our disk, our pace and a troubled link.
    if (!info || waitsFor === 'source' || waitsFor === 'pace') return false;
    if (waitsFor === 'link' && this.#link.isTroubled) return false;
    const delivered = deliveredAt !== undefined;
    const { rtt, rttVariation } = info;
    return this.#hedging.isLate({ size, rtt, rttVariation, delivered, silentFor: now - progressAt });
  }
}
