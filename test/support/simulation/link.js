// One bottleneck with a drop-tail queue and random loss, as bench/delay-line.c has it. Rates are bytes a second.

const SEGMENT_OVERHEAD = 52;

export class Link {
  /** All that was put on it, whether or not it arrived. */
  offered = 0;
  #busyUntil = 0;

  constructor(clock, { rtt, rate, mss, queueMs, loss, dips }) {
    Object.assign(this, { clock, rtt, rate, mss, queueMs, loss, dips });
  }

  secondsFor(bytes) {
    return (bytes * (1 + SEGMENT_OVERHEAD / this.mss)) / this.rate;
  }

  /** When a frame that is sent now reaches the store, or undefined if it is dropped. */
  carry(bytes) {
    const { time, random } = this.clock;
    let part = 1;
    for (const { at, lasts, to } of this.dips) if (time >= at && time < at + lasts) part = Math.min(part, to);
    this.offered += bytes;
    this.#busyUntil = Math.max(this.#busyUntil, time);
    if (part === 0 || this.#busyUntil - time > this.queueMs) return undefined;
    if (this.loss > 0 && random() < this.loss * Math.ceil(bytes / this.mss)) return undefined;
    this.#busyUntil += (this.secondsFor(bytes) * 1000) / part;
    return this.#busyUntil + this.rtt / 2;
  }
}
