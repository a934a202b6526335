// The rule for a stream that is downloaded into: its failure, its close or its silence ends the download.

import { Writable } from 'node:stream';
import { Aborter, Bell, onAbort, type Signal } from '../../abort.js';
import { formatDuration } from '../../config/syntax/units.js';
import { aborted, invalid, messageOf, S3ndError } from '../../errors.js';
import { copyOut } from '../engine/blocks.js';
import { withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { consumerSink } from '../move/consumer.js';
import type { Sink } from '../move/ends.js';
import { hasMethod, isDestroyed, type Listener, LOOK_MS, type WritableShape, withoutRetry } from './shapes.js';

const closedEarly = () => new Error('it was closed before the end');

/** The lock is given back afterwards, since the stream is left open. */
function fromWeb(destination: WritableStream): { stream: WritableShape; unlock(): void } {
  if (destination.locked) throw invalid('the destination stream is locked to another writer');
  const writer = destination.getWriter();
  const stream = new Writable({ write: (chunk, _, done) => writer.write(chunk).then(() => done(), done) });
  writer.closed.catch((error) => stream.destroy(error));
  return { stream: stream.on('error', () => {}), unlock: () => writer.releaseLock() };
}

/** A caller's writable stream. Make it in the tick in which that is given, and release it when the call ends. */
export class OutputStream {
  /** Aborts, with the error as its reason, when the destination has failed. */
  readonly failed = new Aborter();
  /** Milliseconds for which the destination may take nothing. */
  patience = Infinity;
  readonly #stream: WritableShape;
  readonly #unlock: (() => void) | undefined;
  /** Writes that have not called back. Behind Express's `compression`, and with streamx, none ever does. */
  #unconfirmed = 0;
  #isFull = false;
  #isReleased = false;
  readonly #changes = new Bell();
  readonly #listeners: Record<string, Listener> = {
    error: (cause) => this.#fail(cause),
    // The error that says why may follow within this turn of the loop.
    close: () => setImmediate(() => this.#fail(this.#stream.errored ?? closedEarly())),
    drain: () => {
      this.#isFull = false;
      this.#changes.ring();
    },
  };

  constructor(destination: unknown) {
    const web = hasMethod(destination, 'getWriter') ? fromWeb(destination as WritableStream) : undefined;
    if (!web && !(hasMethod(destination, 'write') && hasMethod(destination, 'on')))
      throw invalid('the destination must be a path or a writable stream');
    this.#stream = web?.stream ?? (destination as WritableShape);
    this.#unlock = web?.unlock;
    for (const [event, listener] of Object.entries(this.#listeners)) this.#stream.on(event, listener);
    this.#look();
  }

  /** Resolves when the destination has room for more. */
  async write(chunk: Uint8Array, signal: Signal): Promise<void> {
    this.#look();
    if (this.failed.aborted) throw this.failed.reason;
    this.#unconfirmed++;
    this.#isFull = true;
    const confirm = (error?: unknown) => {
      if (error) this.#fail(error);
      this.#unconfirmed--;
      this.#changes.ring();
    };
    try {
      if (this.#stream.write(chunk, confirm) !== false) this.#isFull = false;
    } catch (error) {
      this.#fail(error);
    }
    await this.#until(() => this.#unconfirmed === 0 || !this.#isFull, signal);
  }

  /** Resolves when the destination has dealt with all that was written. What becomes of it later is no failure. */
  async flush(signal: Signal): Promise<void> {
    let hasLooked = false;
    const holdsNothing = () => hasLooked && !this.#stream.writableLength;
    // A write that has failed calls back before then.
    setImmediate(() => {
      hasLooked = true;
      this.#changes.ring();
    });
    await this.#until(() => this.#unconfirmed === 0 || holdsNothing(), signal);
    this.release();
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    this.#unlock?.();
    // A write that failed, or that is still under way, may yet raise an error, which must not end the process.
    const mayRaise = this.failed.aborted || Boolean(this.#stream.writableLength);
    for (const [event, listener] of Object.entries(this.#listeners))
      if (event !== 'error' || !mayRaise) this.#stream.removeListener(event, listener);
  }

  async #until(isDone: () => boolean, signal: Signal): Promise<void> {
    const began = performance.now();
    const looking = setInterval(() => {
      this.#look();
      if (performance.now() - began > this.patience) {
        const message = `could not write the output: it took nothing for ${formatDuration(this.patience)}`;
        this.failed.abort(new S3ndError('TIMEOUT', message));
      }
      this.#changes.ring();
    }, LOOK_MS);
    const stopListening = onAbort(signal, () => this.#changes.ring());
    await this.#changes.until(() => this.failed.aborted || signal.aborted || isDone());
    clearInterval(looking);
    stopListening();
    if (this.failed.aborted) throw this.failed.reason;
    if (signal.aborted) throw aborted();
  }

  #look(): void {
    const stream = this.#stream;
    if (stream.errored || isDestroyed(stream) || stream.writableEnded) this.#fail(stream.errored ?? closedEarly());
  }

  #fail(cause: unknown): void {
    if (this.#isReleased) return;
    this.failed.abort(new S3ndError('FILE_ERROR', `could not write the output: ${messageOf(cause)}`, { cause }));
    this.#changes.ring();
  }
}

/** Runs `work` with a sink that leaves the stream open, in a job that ends as soon as the stream fails. */
export function intoStream<Result>(
  parent: Job,
  output: OutputStream,
  work: (job: Job, sink: Sink) => Promise<Result>,
): Promise<Result> {
  let hasWritten = false;
  const take = (chunk: Buffer, signal: Signal) => {
    hasWritten = true;
    return output.write(copyOut(chunk), signal);
  };
  const sink = consumerSink({ take, flush: (signal) => output.flush(signal) });
  return withController([parent.signal, output.failed], (signal) => work(parent.under(signal), sink))
    .catch((error) =>
      hasWritten ? withoutRetry(output.failed.reason ?? error) : Promise.reject(output.failed.reason ?? error),
    )
    .finally(() => output.release());
}
