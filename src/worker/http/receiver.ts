import { setTimeout as sleep } from 'node:timers/promises';
import { aborted } from '../../errors.js';
import type { ReplySink } from '../../files/ranges.js';
import { book, sliceFor } from '../../files/write/rate-limit.js';
import { type SinkWriter, writerFor } from '../../files/write/sink-writer.js';

/** Takes a reply's body into a sink, in order and no faster than the sink's limits allow. */
export class Receiver {
  /** Where in the sink the body has got to. */
  position: number;
  /** Set while something is still to be written. */
  writing: Promise<void> | undefined;
  readonly #sink: ReplySink;
  readonly #write: SinkWriter;
  readonly #onWritten: ((bytes: number) => void) | undefined;
  #isStopped = false;

  /** The body begins at `position`. Only what has been written is reported: a download may go on from there. */
  constructor(sink: ReplySink, position: number, onWritten?: (bytes: number) => void) {
    this.#sink = sink;
    this.#write = writerFor(sink);
    this.position = position;
    this.#onWritten = onWritten;
  }

  take(chunk: Buffer): void {
    // What an earlier attempt wrote may have been checked already, so it is never written again.
    const fresh = chunk.subarray(Math.max((this.#sink.done ?? 0) - this.position, 0));
    this.position += chunk.length;
    if (fresh.length === 0) return;
    const at = this.position - fresh.length;
    const store = () => (this.#sink.limits ? this.#storeSlowly(at, fresh) : this.#store(at, fresh));
    this.writing = this.writing ? this.writing.then(store) : store();
  }

  stop(): void {
    this.#isStopped = true;
  }

  #store(at: number, bytes: Buffer): Promise<void> | undefined {
    const report = () => this.#onWritten?.(at + bytes.length);
    return this.#write(at, bytes)?.then(report) ?? void report();
  }

  async #storeSlowly(at: number, bytes: Buffer): Promise<void> {
    const { limits = [] } = this.#sink;
    const most = sliceFor(limits);
    for (let done = 0; done < bytes.length; done += most) {
      const slice = bytes.subarray(done, done + most);
      const wait = Math.max(...limits.map((limit) => book(limit, slice.length)));
      if (wait > 0) await sleep(wait);
      if (this.#isStopped) throw aborted();
      await this.#store(at + done, slice);
    }
  }
}
