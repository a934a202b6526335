// Reads a stream through its events, which every kind has. Their iterators are missing, late to start or end quietly.
import { Bell } from '../../abort.js';
import { hasMethod, isDestroyed, type Listener, LOOK_MS, type ReadableShape } from './shapes.js';

/** Pausing at every chunk would cost a turn of the loop for each. */
const CHUNKS_AHEAD = 4;

const cutShort = () => new Error('it was closed before its end');
const errorOf = (stream: ReadableShape) => stream.errored ?? stream._readableState?.error ?? undefined;

/** Why the stream cannot give all its bytes, if that shows already. */
export const failureOf = (stream: ReadableShape) =>
  errorOf(stream) ?? (isDestroyed(stream) || stream.aborted || stream.rstCode ? cutShort() : undefined);

/** archiver's tar format has a streamx pipe inside. That passes a close on as an error, which nothing can catch. */
function cutInnerPipe(archive: ReadableShape): void {
  for (const listener of archive.listeners?.('close') ?? [])
    if (listener.name === 'bound done') archive.removeListener('close', listener as Listener);
}

export function discard(stream: ReadableShape): void {
  if (hasMethod(stream, 'finalize')) cutInnerPipe(stream);
  // Destroying a server's request would also close the connection that its reply needs.
  if (stream.httpVersion && stream.method) stream.resume?.();
  else stream.destroy?.();
}

export class Listened implements AsyncIterator<unknown> {
  readonly #chunks: unknown[] = [];
  /** A stream with a `readable` listener does not flow. */
  readonly #needsReads: boolean;
  #outcome: { error?: unknown } | undefined;
  readonly #changes = new Bell();
  #room = 1;

  /** From here on no byte and no error is missed, but nothing is asked for until `next`. */
  constructor(private readonly stream: ReadableShape) {
    this.#needsReads = (stream.listenerCount?.('readable') ?? 0) > 0;
    stream.on('error', (error) => this.#conclude(error ?? cutShort()));
    stream.on('aborted', this.#onCut);
    stream.on('close', () => (isDestroyed(stream) || !stream._readableState?.ended) && this.#onCut());
    // readable-stream 2 and HTTP/2 also end when they are cut. First, since other listeners may destroy a whole one.
    (stream.prependListener ?? stream.on).call(stream, 'end', () =>
      failureOf(stream) ? this.#onCut() : this.#conclude(),
    );
    if (this.#needsReads) stream.on('readable', this.#read);
    stream.pause?.();
    stream.on('data', this.#onData);
    if (stream._duplexState !== undefined) stream.pause?.();
  }

  async next(): Promise<IteratorResult<unknown>> {
    this.#room = CHUNKS_AHEAD;
    if (this.#chunks.length === 0 && !this.#outcome) await this.#more();
    if (this.#outcome?.error) throw this.#outcome.error;
    return this.#chunks.length > 0 ? { value: this.#chunks.shift() } : { done: true, value: undefined };
  }

  /** The listener for errors stays: one that comes later must not end the process. */
  async return(): Promise<IteratorResult<unknown>> {
    const hasEnded = this.#outcome && !this.#outcome.error;
    this.#conclude(cutShort());
    this.#chunks.length = 0;
    this.stream.removeListener('data', this.#onData);
    this.stream.removeListener('readable', this.#read);
    if (!hasEnded) discard(this.stream);
    return { done: true, value: undefined };
  }

  async #more(): Promise<void> {
    const stream = this.stream;
    const looking = setInterval(() => isDestroyed(stream) && this.#onCut(), LOOK_MS);
    // Node's own streams always tell, so they need not keep the process alive.
    if (stream.readableDidRead !== undefined) looking.unref();
    try {
      stream.resume?.();
      if (this.#needsReads) this.#read();
      await this.#changes.until(() => this.#chunks.length > 0 || this.#outcome);
    } finally {
      clearInterval(looking);
    }
  }

  readonly #read = (): void => {
    while (this.#chunks.length < this.#room && (this.stream.read?.() ?? null) !== null);
  };

  readonly #onData = (chunk: unknown): void => {
    // A stream of objects may come from a generator that fills the same buffer again.
    const room = this.stream.readableObjectMode ? 1 : this.#room;
    if (this.#chunks.push(chunk) >= room) this.stream.pause?.();
    this.#changes.ring();
  };

  /** The error that says why may follow within this turn of the loop. */
  readonly #onCut = (): void => void setImmediate(() => this.#conclude(errorOf(this.stream) ?? cutShort()));

  #conclude(error?: unknown): void {
    this.#outcome ??= { error };
    this.#changes.ring();
  }
}
