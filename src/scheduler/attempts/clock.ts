import type { Wait } from '../pacing/transmission.js';

/** What happened to an attempt between two looks at the sockets. Times are milliseconds. */
export interface Look {
  time: number;
  waitsFor: Wait;
  /** Bytes that it delivered, and that all our requests did. */
  own: number;
  all: number;
  isLinkDead: boolean;
  /** Whether only the link, a wide window or our own limits keep it from going faster. */
  isAtFullSpeed: boolean;
}

/** Sending at full speed uses at most this part of the timeout, which leaves the store the rest for its reply. */
const MOST_FOR_SENDING = 0.5;

/** An attempt's own time: its share of the time in which the link delivered, and all the time in which it did not. */
export class AttemptClock {
  readonly #timeout: number;
  #counted = 0;
  // Since it last delivered anything: the time, the part of that spent awaiting an acknowledgement, and others' bytes.
  #time = 0;
  #silence = 0;
  #bytes = 0;

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  /** A silence counts in full until bytes get through again, so a connection that has stalled times out on time. */
  get isUp(): boolean {
    return this.#counted + this.#silence > this.#timeout;
  }

  advance({ time, waitsFor, own, all, isLinkDead, isAtFullSpeed }: Look): void {
    if (waitsFor === 'store' || waitsFor === 'source' || (isLinkDead && waitsFor === 'link')) this.#counted += time;
    else {
      this.#time += time;
      this.#bytes += all;
      if (waitsFor === 'link') this.#silence += time;
    }
    if (own === 0) return;
    const counted = this.#counted + (this.#time * own) / Math.max(this.#bytes, own);
    const most = isAtFullSpeed ? Math.max(this.#counted, this.#timeout * MOST_FOR_SENDING) : Infinity;
    this.#counted = Math.min(counted, most);
    this.#time = this.#silence = this.#bytes = 0;
  }
}
