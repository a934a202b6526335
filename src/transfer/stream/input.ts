// The rule for every source that can be read only once: it is taken whole, or the call fails.
import { types } from 'node:util';
import { invalid, messageOf, S3ndError } from '../../errors.js';
import { discard, failureOf, Listened } from './listened.js';
import {
  alreadyRead,
  claim,
  hasMethod,
  type ReadableShape,
  wasRead,
  wasWebStreamRead,
  withoutRetry,
} from './shapes.js';

type Chunks = AsyncIterator<unknown>;

export const unreadable = (cause: unknown) =>
  cause instanceof S3ndError
    ? cause
    : new S3ndError('FILE_ERROR', `could not read the input: ${messageOf(cause)}`, { cause });

const isEventStream = (source: unknown): source is ReadableShape =>
  hasMethod(source, 'on') && hasMethod(source, 'pipe');

function listenTo(stream: ReadableShape): Chunks {
  if (!claim(stream)) throw alreadyRead();
  const refusal = wasRead(stream) && !stream.errored ? alreadyRead() : failureOf(stream);
  if (!refusal) return new Listened(stream);
  stream.on('error', () => {});
  // One that somebody else is still reading stays theirs.
  if (!stream.listenerCount?.('data') && !stream.listenerCount?.('readable')) discard(stream);
  throw refusal;
}

function readerOf(stream: ReadableStream): Chunks {
  if (!claim(stream) || wasWebStreamRead(stream)) {
    if (!stream.locked) stream.cancel().catch(() => {});
    throw alreadyRead();
  }
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

function iteratorOf(source: AsyncIterable<unknown>): Chunks {
  const iterator = source[Symbol.asyncIterator]();
  if (!claim(iterator)) throw alreadyRead();
  return iterator;
}

function chunksOf(source: unknown): Chunks {
  if (isEventStream(source)) return listenTo(source);
  if (hasMethod(source, 'getReader')) return readerOf(source as ReadableStream);
  if (hasMethod(source, Symbol.asyncIterator)) return iteratorOf(source as AsyncIterable<unknown>);
  throw invalid('the source must be a path, bytes, a stream or an async iterable');
}

/**
 * A caller's stream or async iterable. Make it in the tick in which the source is given, since Node discards the output
 * of a child that nobody listens to, and an error that nobody listens to ends the process. Release it when the call ends.
 */
export class Input implements AsyncIterable<Uint8Array> {
  /** Whether the source may fill a chunk again once the next is asked for. */
  readonly reusesChunks: boolean;
  readonly #chunks: Chunks | undefined;
  readonly #refusal: unknown;
  #first: Promise<IteratorResult<unknown>> | undefined;
  #isReleased = false;

  /** Never throws: a source that is refused fails `check` and the first read. */
  constructor(source: unknown) {
    this.reusesChunks = !isEventStream(source) || source.readableObjectMode !== false;
    try {
      this.#chunks = chunksOf(source);
    } catch (cause) {
      this.#refusal = unreadable(cause);
    }
  }

  check(): this {
    if (this.#refusal) throw this.#refusal;
    return this;
  }

  /** Asks for the first chunk. A generator takes hold of what it reads from only then. */
  start(): this {
    this.#first ??= this.#read();
    this.#first.catch(() => {});
    return this;
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return { next: () => this.#next() };
  }

  /** The chunks, for a reader that holds on to them. */
  async *kept(): AsyncGenerator<Uint8Array> {
    for await (const chunk of this) yield this.reusesChunks ? Buffer.from(chunk) : chunk;
  }

  /** Closes a source that has not ended. It is not awaited: one that waits for input would never answer. */
  release(): void {
    if (!this.#isReleased) (async () => this.#chunks?.return?.())().catch(() => {});
    this.#isReleased = true;
  }

  async #read(): Promise<IteratorResult<unknown>> {
    return (this.check().#chunks as Chunks).next();
  }

  async #next(): Promise<IteratorResult<Uint8Array>> {
    const reading = this.#first ?? this.#read();
    this.#first = undefined;
    const { done, value } = await reading.catch((cause) => Promise.reject(unreadable(cause)));
    if (done) return { done, value: undefined };
    if (typeof value === 'string') return { value: Buffer.from(value) };
    if (!types.isUint8Array(value)) throw invalid('the input must yield bytes or text');
    return { value };
  }
}

export type Held = string | Uint8Array | Input;

/** A path or bytes as they are, and anything else as an `Input`. */
export const hold = (source: unknown): Held =>
  typeof source === 'string' || source instanceof Uint8Array ? source : new Input(source);

/** Runs a call on a held source, and releases that when the call ends. It cannot be given again. */
export async function using<Result>(held: Held, call: (held: Held) => Promise<Result>): Promise<Result> {
  if (!(held instanceof Input)) return call(held);
  try {
    return await call(held.check().start()).catch(withoutRetry);
  } finally {
    held.release();
  }
}
