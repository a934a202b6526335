import { MiB } from '../../config/units.js';
import type { Pacer } from '../../scheduler/pacing/pacer.js';
import { Semaphore } from './semaphore.js';

/** What one stream has in flight on a host with Linux's default buffers. */
const STREAM_WINDOW = 4 * MiB;
/** Twelve large streams fill 1 Gbit/s at 200 ms; more of them only slow a cold start down. */
const WINDOW = { least: 12 * STREAM_WINDOW, most: 64 * STREAM_WINDOW };

export const MOST_LARGE_STREAMS = WINDOW.most / STREAM_WINDOW;

/**
 * The automatic concurrency: hundreds of small transfers or a dozen large ones, and more once uploads fill those streams.
 * Downloads never add any: we cannot pace the store, so nothing would keep them from overflowing the link.
 */
export class LinkGate {
  readonly #window: Semaphore;

  constructor(pacer: Pacer) {
    this.#window = new Semaphore(() => Math.min(Math.max(2 * pacer.peakWindow, WINDOW.least), WINDOW.most));
  }

  admit(size: number, signal: AbortSignal): Promise<() => void> {
    return this.#window.acquire(Math.min(size, STREAM_WINDOW), signal);
  }
}

/** Counts the connections that transfers will use when they start. */
export class Forecast {
  connections = 0;
  #window = 0;

  add(partSize: number, parts: number): this {
    for (let part = 0; part < parts && this.#window < WINDOW.least; part++) {
      this.#window += Math.min(partSize, STREAM_WINDOW);
      this.connections++;
    }
    return this;
  }
}
