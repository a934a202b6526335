// An attempt's own time: its share of the time in which the link delivered, and all the time in which it did not.
import type { RetryPolicy } from '../../../config/engine-options.js';
import type { Flow } from '../path/flow.js';
import type { Path } from '../path/path.js';

/** Sending at full speed uses at most this part of the timeout, which leaves the store the rest for its reply. */
const MOST_FOR_SENDING = 0.5;

export function timeoutMessage(operation: string, attempt: number, { tries }: RetryPolicy): string {
  const isUpload = /^(PutObject|UploadPart|(Create|Complete)MultipartUpload)$/.test(operation);
  const what = isUpload ? 'upload' : operation === 'GetObject' ? 'download' : operation;
  return `timeout during ${what} attempt ${attempt}/${tries}`;
}

export class Timeout {
  readonly #timeout: number;
  readonly #stallTimeout: number;
  readonly #timeoutBytes: number;
  #startsAfreshAt: number;
  #lookedAt: number;
  #counted = 0;
  // Since it last delivered anything: the time, the part of that spent awaiting an acknowledgement, and others' bytes.
  #time = 0;
  #silence = 0;
  #bytes = 0;

  constructor(
    { timeout, timeoutFactor, timeoutBytes = Infinity, stallTimeout }: RetryPolicy,
    attempt: number,
    now: number,
  ) {
    this.#timeout = timeout * timeoutFactor ** (attempt - 1);
    this.#stallTimeout = stallTimeout;
    this.#timeoutBytes = this.#startsAfreshAt = timeoutBytes;
    this.#lookedAt = now;
  }

  /** Call it after each look at the sockets. If the time is up, it returns what to add to the message. */
  check(flow: Flow, path: Path, now: number): string | undefined {
    const time = now - this.#lookedAt;
    this.#lookedAt = now;
    if (flow.awaitsLastByte) return undefined;
    this.#advance(flow, path, time);
    if (flow.delivered >= this.#startsAfreshAt)
      [this.#counted, this.#startsAfreshAt] = [0, flow.delivered + this.#timeoutBytes];
    // A silence counts in full until bytes get through again, so a connection that has stalled times out on time.
    if (this.#counted + this.#silence > this.#timeout)
      return flow.waitsFor === 'source' ? ': the file could not be read in time' : '';
    return now - flow.progressAt > this.#stallTimeout ? `: no progress for ${this.#stallTimeout / 1000}s` : undefined;
  }

  #advance(flow: Flow, path: Path, time: number): void {
    const { waitsFor, justDelivered } = flow;
    if (waitsFor === 'store' || waitsFor === 'source' || (path.isDead && waitsFor === 'link')) this.#counted += time;
    else {
      this.#time += time;
      this.#bytes += path.delivered;
      if (waitsFor === 'link') this.#silence += time;
    }
    if (justDelivered === 0) return;
    // On a short link we cannot see a queue, so whatever waits for the network is taken to go as fast as it can.
    const isAtFullSpeed = flow.keepsPace || path.isFull || (flow.info && !path.isLong) || path.isAmongWidest(flow);
    const counted = this.#counted + (this.#time * justDelivered) / Math.max(this.#bytes, justDelivered);
    const most = isAtFullSpeed ? Math.max(this.#counted, this.#timeout * MOST_FOR_SENDING) : Infinity;
    this.#counted = Math.min(counted, most);
    this.#time = this.#silence = this.#bytes = 0;
  }
}
