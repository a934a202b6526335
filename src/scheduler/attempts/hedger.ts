import type { Transmission } from '../pacing/transmission.js';
import { Hedging } from './hedging.js';

/** Watches one origin's single PUTs for those that deserve a second copy. */
export class Hedger {
  readonly #hedging: Hedging;
  /** The PUTs whose reply is plainly late. */
  readonly #stragglers = new Set<Transmission>();

  constructor(minWriteGap: number | undefined) {
    this.#hedging = new Hedging(minWriteGap);
  }

  /** Whether to send a second copy now, which then is paid for. `isAllowed` is asked last. */
  wantsCopy(put: Transmission, now: number, isAllowed: () => boolean): boolean {
    const stragglers = this.#stragglers;
    if (!this.#isLate(put, now)) stragglers.delete(put);
    // A late PUT is hedged only at the next look, when all that became late with it have been counted.
    else if (!stragglers.has(put)) stragglers.add(put);
    else if (isAllowed() && this.#hedging.spend(stragglers.size)) return stragglers.delete(put);
    return false;
  }

  ended(put: Transmission, isStored: boolean, now: number): void {
    this.#stragglers.delete(put);
    if (isStored) this.#hedging.recordReply(put.size, now - (put.deliveredAt ?? now));
  }

  #isLate({ info, deliveredAt, progressAt, size }: Transmission, now: number): boolean {
    if (!info) return false;
    const delivered = deliveredAt !== undefined;
    // With nothing in flight the wait is for our own disk or pace, which a copy would share.
    const waitsForStore = delivered || info.unacked > 0 || (info.notSentBytes > 0 && info.peerWindow === 0);
    const waiting = { size, rtt: info.rtt, rttVariation: info.rttVariation, delivered, silentFor: now - progressAt };
    return waitsForStore && this.#hedging.isLate(waiting);
  }
}
