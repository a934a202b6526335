// After a loss the store's TCP can leave one connection far slower than the rest, and a download ends with its slowest
// range. So once nothing else waits, what such a range has left is handed to the connections that have finished.
import { Aborter, onAbort } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { partsOf, type Range } from '../parts.js';

/** `onProgress` gets the bytes from the range's start that are in the file. */
type Fetch = (job: Job, range: Range, onProgress: (bytes: number) => void) => Promise<void>;

/** Rates are bytes a millisecond. */
interface Progress {
  left: number;
  rate: number;
  /** The median of the ranges that have finished. */
  usualRate: number;
  idleConnections: number;
}

const LOOK_MS = 500;
const SLOWER_BY = 2.5;
const SMALLEST_PIECE = MiB / 2;

/** Into how many pieces a range should be split, or 0 to leave it. A new request must have time to pay for its round trip. */
export function piecesFor({ left, rate, usualRate, idleConnections }: Progress): number {
  const isStraggling = rate * SLOWER_BY < usualRate && left > rate * 2 * LOOK_MS;
  return isStraggling ? Math.min(idleConnections, Math.ceil(left / SMALLEST_PIECE)) : 0;
}

export class Stragglers {
  readonly #rates: number[] = [];
  /** Ranges that have not finished, and those of them that are receiving. */
  #open: number;
  #receiving = 0;
  #mostReceiving = 0;

  constructor(
    private readonly fetch: Fetch,
    ranges: number,
  ) {
    this.#open = ranges;
  }

  /** A piece of a straggler is not split again, so a store that is slow for some bytes gets no storm. */
  async get(job: Job, range: Range): Promise<void> {
    const stop = new Aborter();
    const stopListening = onAbort(job.signal, () => stop.abort());
    let [received, atLastLook, pieces] = [0, 0, 0];
    let [beganAt, timer]: [number?, NodeJS.Timeout?] = [];
    const look = () => {
      const rate = (received - atLastLook) / LOOK_MS;
      atLastLook = received;
      if (pieces === 0 && this.#open === this.#receiving) pieces = this.#piecesFor(range.length - received, rate);
      if (pieces > 0) stop.abort();
    };
    const onProgress = (bytes: number) => {
      received = bytes;
      if (timer) return;
      [beganAt, timer] = [performance.now(), setInterval(look, LOOK_MS)];
      this.#mostReceiving = Math.max(this.#mostReceiving, ++this.#receiving);
    };
    try {
      if (job.signal.aborted) stop.abort();
      await this.fetch(job.under(stop), range, onProgress).finally(() => clearInterval(timer));
      this.#rates.push(range.length / (performance.now() - (beganAt ?? 0)));
    } catch (error) {
      if (pieces === 0 || job.signal.aborted || (error as { code?: string }).code !== 'ABORTED') throw error;
      await this.#getInPieces(job, { start: range.start + received, length: range.length - received }, pieces);
    } finally {
      stopListening();
      this.#open--;
      if (timer) this.#receiving--;
    }
  }

  #piecesFor(left: number, rate: number): number {
    const usualRate = this.#rates.toSorted((a, b) => a - b)[this.#rates.length >> 1] ?? 0;
    const idleConnections = Math.floor((this.#mostReceiving - this.#receiving) / this.#receiving);
    return piecesFor({ left, rate, usualRate, idleConnections });
  }

  async #getInPieces(job: Job, { start, length }: Range, count: number): Promise<void> {
    if (length === 0) return;
    await forEachConcurrently(partsOf(length, Math.ceil(length / count)), count, job.signal, (piece, signal) =>
      this.fetch(job.under(signal), { start: start + piece.start, length: piece.length }, () => {}),
    );
  }
}
