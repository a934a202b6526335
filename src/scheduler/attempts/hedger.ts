import type { ConnectionPool } from '../connections/pool.js';
import type { Pacer } from '../pacing/pacer.js';
import type { Transmission } from '../pacing/transmission.js';
import { areAlike, Hedging } from './hedging.js';

const ROUND_TRIPS_FOR_WARM = 2;

/** Watches one origin's single PUTs for those that deserve a second copy. */
export class Hedger {
  readonly #hedging: Hedging;
  readonly #pool: ConnectionPool;
  readonly #pacer: Pacer;
  /** The PUTs that are plainly late, whether or not they have a copy, and since when. */
  readonly #stragglers = new Map<Transmission, number>();

  constructor(pool: ConnectionPool, pacer: Pacer, minWriteGap: number | undefined) {
    this.#pool = pool;
    this.#pacer = pacer;
    this.#hedging = new Hedging(minWriteGap);
  }

  /** Whether to send a second copy now, which then is paid for. */
  wantsCopy(put: Transmission, now: number): boolean {
    const stragglers = this.#stragglers;
    if (!this.#isLate(put, now)) stragglers.delete(put);
    // A late PUT is hedged only at the next look, when all that became late with it have been counted.
    else if (!stragglers.has(put)) stragglers.set(put, now);
    else if (!this.#shouldAwaitWarm(put, now)) {
      const late = [...stragglers.keys()].filter(({ size }) => areAlike(size, put.size));
      return this.#hedging.spend(put.size, put.startedAt, late.length);
    }
    return false;
  }

  ended(put: Transmission, isStored: boolean, now: number): void {
    const wasLate = this.#stragglers.delete(put);
    if (isStored) this.#hedging.recordReply({ size: put.size, wait: now - (put.deliveredAt ?? now), at: now, wasLate });
  }

  /** A cold connection takes many round trips, so a copy waits a little for a warm one that is about to be free. */
  #shouldAwaitWarm(put: Transmission, now: number): boolean {
    const isWarm = ({ window }: { window: number }) =>
      window * ROUND_TRIPS_FOR_WARM ** 2 >= Math.min(put.size, put.window);
    const hasWaited = now - (this.#stragglers.get(put) ?? now) > ROUND_TRIPS_FOR_WARM * put.connection.rtt;
    if (hasWaited || this.#pool.inState('idle').some(isWarm)) return false;
    const isEnding = (other: Transmission) => other.remaining < other.window && !this.#stragglers.has(other);
    return [...this.#pacer.transmissions.values()].some((other) => isWarm(other) && isEnding(other));
  }

  #isLate({ info, deliveredAt, progressAt, size, waitsFor }: Transmission, now: number): boolean {
    // A copy would share our disk, our pace and a troubled link.
    if (!info || waitsFor === 'source' || waitsFor === 'pace') return false;
    if (waitsFor === 'link' && this.#pacer.link.isTroubled) return false;
    const delivered = deliveredAt !== undefined;
    const { rtt, rttVariation } = info;
    return this.#hedging.isLate({ size, rtt, rttVariation, delivered, silentFor: now - progressAt });
  }
}
