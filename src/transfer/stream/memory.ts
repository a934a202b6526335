import type { Signal } from '../../abort.js';
import { KiB } from '../../config/syntax/units.js';
import type { Hold } from '../../scheduler/calls.js';
import type { Work } from '../../scheduler/core/queue/work.js';
import type { Scheduler } from '../../scheduler/scheduler.js';

/** Each byte is held twice: by lib-storage until its part is cut, and in the workers' copy of that part. */
const COPIES = 2;
/** lib-storage cuts a part only once it has the chunk that goes beyond it. */
const LAST_CHUNK = 256 * KiB;

/** The least memory with which a stream of `length` bytes can go on. */
export const leastStreamMemory = (partSize: number, length = Infinity) =>
  COPIES * Math.min(partSize + LAST_CHUNK, length);

/** One stream's part of the memory budget. It holds what the stream has read and not yet stored, and no more. */
export class StreamMemory {
  /** In the order of the stream's bytes. */
  readonly #held = new Set<Hold<'memory'>>();
  #read = 0;
  #stored = 0;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly work: Work,
    private readonly partSize: number,
    private readonly length: number,
  ) {}

  /** Waits until the next `bytes` of the stream may be held. */
  async take(bytes: number, signal: Signal): Promise<void> {
    const partStart = Math.max(Math.ceil(this.#read / this.partSize) - 1, 0) * this.partSize;
    const partEnd = partStart + this.partSize + LAST_CHUNK;
    const claim = this.scheduler.claim(this.work, {
      kind: 'memory',
      bytes: COPIES * bytes,
      untilFreed: COPIES * Math.max(Math.min(partEnd, this.length) - this.#read, bytes),
      begun: COPIES * Math.min(this.#read - partStart + LAST_CHUNK, this.#read),
      isMidPart: this.#read - partStart > LAST_CHUNK,
    });
    this.#held.add(claim);
    this.#read += bytes;
    await claim.granted(signal);
  }

  /** Gives back the memory of `bytes` that the store now has, or all of it. */
  free(bytes = Infinity): void {
    this.#stored += COPIES * bytes;
    for (const claim of this.#held) {
      if (claim.need.bytes > this.#stored) return;
      this.#stored -= claim.need.bytes;
      this.#held.delete(claim);
      claim.release();
    }
  }
}
