// The most that one stream can have in flight, which the buffers of the two hosts decide.
import type { Flow } from './flow.js';

/** The kernel wakes a writer only when a third of the send buffer is free. */
const PART_OF_SEND_BUFFER = 0.7;
/** A receiver's window grows as it is used. One that stays full for so many round trips has reached its buffer. */
const ROUND_TRIPS_TO_GROW = 2;
const GROWTH = 1.1;
const FULL = 0.75;

export class WindowLimit {
  readonly ofSender: number;
  #announced = Infinity;
  #hasBeenMet = false;
  #widest = 0;
  /** For how long it has been full since it last grew. */
  #fullFor = 0;

  constructor(sendBuffer: number) {
    this.ofSender = sendBuffer * PART_OF_SEND_BUFFER;
  }

  get ofStore(): number {
    return this.#hasBeenMet ? this.#widest : Math.max(this.#announced, this.#widest);
  }

  get bytes(): number {
    return Math.min(this.ofSender, this.ofStore);
  }

  /** A host announces the smallest window scale that covers its largest buffer, which is thus at least half of that reach. */
  connected(windowScale: number): void {
    this.#announced = 2 ** (15 + windowScale);
  }

  /** Only the widest window counts: a narrower one is still growing, or belongs to a request that is read slowly. */
  observe(flows: Iterable<Flow>, sinceLastLook: number, rtt: number): void {
    let isFull = false;
    for (const { info } of flows) {
      if (!info?.peerWindow) continue;
      if (info.peerWindow > this.#widest * GROWTH)
        [this.#widest, this.#hasBeenMet, this.#fullFor] = [info.peerWindow, false, 0];
      // A window does not grow while a loss is being repaired.
      isFull ||= info.notSentBytes > 0 && info.sacked === 0 && info.unacked * info.mss >= this.#widest * FULL;
    }
    if (isFull) this.#fullFor += sinceLastLook;
    if (isFull && this.#fullFor >= ROUND_TRIPS_TO_GROW * rtt) this.#hasBeenMet = true;
  }
}
