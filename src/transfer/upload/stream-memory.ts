import type { Signal } from '../../abort.js';
import { KiB } from '../../config/units.js';
import type { Claim, Wish } from '../../scheduler/queue/queue.js';
import { granted, type Queue } from '../../scheduler/queue/queue.js';
import type { Work } from '../../scheduler/queue/work.js';

/** Each byte is held twice: by lib-storage until its part is cut, and in the workers' copy of that part. */
const COPIES = 2;
/** lib-storage cuts a part only once it has the chunk that goes beyond it. */
const LAST_CHUNK = 256 * KiB;

/** The least memory with which a stream of `length` bytes can go on. */
export const leastStreamMemory = (partSize: number, length = Infinity) =>
  COPIES * Math.min(partSize + LAST_CHUNK, length);

/** One stream's part of the memory budget. It holds what the stream has read and not yet stored, and no more. */
export class StreamMemory {
  readonly #queue: Queue;
  readonly #work: Work;
  readonly #partSize: number;
  readonly #length: number;
  /** In the order of the stream's bytes. */
  readonly #held = new Set<Claim<Wish & { kind: 'memory' }>>();
  #read = 0;
  #stored = 0;

  constructor(queue: Queue, work: Work, partSize: number, length: number) {
    this.#queue = queue;
    this.#work = work;
    this.#partSize = partSize;
    this.#length = length;
  }

  /** Waits until the next `bytes` of the stream may be held. */
  async take(bytes: number, signal: Signal): Promise<void> {
    const partEnd = Math.max(Math.ceil(this.#read / this.#partSize), 1) * this.#partSize + LAST_CHUNK;
    const untilFreed = COPIES * Math.max(Math.min(partEnd, this.#length) - this.#read, bytes);
    const claim = this.#queue.claim(this.#work, { kind: 'memory', bytes: COPIES * bytes, untilFreed });
    this.#held.add(claim);
    this.#read += bytes;
    await granted(claim, signal);
  }

  /** Gives back the memory of `bytes` that the store now has, or all of it. */
  free(bytes = Infinity): void {
    this.#stored += COPIES * bytes;
    for (const claim of this.#held) {
      if (claim.bytes > this.#stored) return;
      this.#stored -= claim.bytes;
      this.#held.delete(claim);
      this.#queue.release(claim);
    }
  }
}
