// A hedge, an outage or the store's closing can take a wide window away, and one cold stream sets a burst's time. Only
// sending data opens a window, so a spare connection then sends keep-alives with a padded body.
import { SMALL_BODY } from '../../files/ranges.js';
import { MIN_RTT_TO_ESTIMATE } from '../pacing/link-estimate.js';
import type { Pacer } from '../pacing/pacer.js';
import { Transmission } from '../pacing/transmission.js';
import type { Queue } from '../queue/queue.js';
import { CHORE, RANK } from '../queue/work.js';
import type { Connection } from './connection.js';
import type { ConnectionPool } from './pool.js';
import type { ConnectionWarmer } from './warmer.js';

/** Padding may cost this part of the bytes of the burst before it. */
const BUDGET = 0.1;
/** A window of this part of what the burst needed will do. */
const WIDE_ENOUGH = 0.7;
/** A step of three windows takes two round trips, so that a real request never waits long for the connection. */
const STEP_WINDOWS = 3;
const STEP_TIMEOUT_MS = 5000;
/** A store that has closed so many padded keep-alives in a row gets no more. */
const MAX_REFUSALS = 3;

interface Parts {
  pool: ConnectionPool;
  queue: Queue;
  warmer: ConnectionWarmer;
  pacer: Pacer;
}

const newBurst = () => ({ streams: 0, bytes: 0, largest: 0 });

/** Restores as many wide windows as the last burst used. */
export class Rewarmer {
  readonly #parts: Parts;
  #burst = newBurst();
  #plan = { streams: 0, window: 0, budget: 0 };
  #isBusy = false;
  #refusals = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.warmer.onQuiet.add(() => void this.#round());
  }

  /** Call it when an attempt has joined the pacer. */
  note({ size, work }: Transmission): void {
    if (size <= SMALL_BODY || work.rank >= RANK.low) return;
    const burst = this.#burst;
    let streams = 0;
    for (const other of this.#parts.pacer.transmissions.values()) {
      if (other.size > SMALL_BODY && other.work.rank < RANK.low) streams++;
    }
    burst.streams = Math.max(burst.streams, streams);
    burst.largest = Math.max(burst.largest, size);
    burst.bytes += size;
  }

  async #round(): Promise<void> {
    const { pool, pacer } = this.#parts;
    if (this.#isBusy || this.#refusals >= MAX_REFUSALS || pool.rtt < MIN_RTT_TO_ESTIMATE) return;
    const { streams, bytes, largest } = this.#burst;
    if (streams > 0) {
      const share = Math.min(pacer.totalRate, pacer.link.peakRate) / streams;
      const window = Math.min((share * pool.rtt) / 1000, largest);
      this.#plan = { streams: Math.min(streams, this.#parts.warmer.wanted), window, budget: bytes * BUDGET };
      this.#burst = newBurst();
    }
    const plan = this.#plan;
    const cold = [...pool.connections.values()]
      .filter(({ socket, purpose, address }) => socket && purpose !== 'lingering' && address.strikes === 0)
      .sort((a, b) => b.window - a.window)
      .slice(0, plan.streams)
      .filter(({ window }) => window < plan.window * WIDE_ENOUGH);
    // Half of the cold windows made wide would not shorten the next burst.
    if (cold.reduce((sum, { window }) => sum + plan.window - window, 0) > plan.budget) return;
    this.#isBusy = true;
    await Promise.all(cold.map((connection) => this.#widen(connection)));
    this.#isBusy = false;
  }

  async #widen(connection: Connection): Promise<void> {
    const { queue, warmer } = this.#parts;
    const plan = this.#plan;
    while (connection.window < plan.window * WIDE_ENOUGH && queue.isQuiet) {
      const padding = Math.ceil(
        Math.min(STEP_WINDOWS * connection.window, plan.window - connection.window + SMALL_BODY),
      );
      if (padding > plan.budget) return;
      const step = warmer.borrow(connection, 'priming', () => this.#pad(connection, padding));
      if (!step) return;
      plan.budget -= padding;
      connection.warmedFor = RANK.normal;
      await step;
    }
  }

  async #pad(connection: Connection, padding: number): Promise<void> {
    const { pool, pacer } = this.#parts;
    const transmission = new Transmission(connection, { size: padding, work: CHORE });
    pacer.add(transmission);
    const timer = setTimeout(() => pool.drop(connection), STEP_TIMEOUT_MS + 8 * pool.rtt).unref();
    const ran = await connection.worker.run('ping', { connection: connection.id, padding });
    const isReusable = ran.ok && ran.value.reusable;
    transmission.report(padding);
    // A store may answer before it has read the body.
    await new Promise<void>((resolve) => {
      transmission.onLook = () => {
        if (!isReusable || connection.state === 'closed' || transmission.deliveredAt !== undefined) resolve();
      };
    });
    clearTimeout(timer);
    pacer.remove(transmission);
    this.#refusals = isReusable && connection.state !== 'closed' ? 0 : this.#refusals + 1;
    pool.release(connection, isReusable);
  }
}
