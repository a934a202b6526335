// Streams come from Node, readable-stream, streamx and Minipass, which share little but their events.

import { Readable } from 'node:stream';
import { invalid, S3ndError } from '../../errors.js';

// biome-ignore lint/suspicious/noExplicitAny: each event has arguments of its own
export type Listener = (...values: any[]) => void;

/** What any of them may offer. */
export interface EventStream {
  on(event: string, listener: Listener): unknown;
  prependListener?(event: string, listener: Listener): unknown;
  removeListener(event: string, listener: Listener): unknown;
  listenerCount?(event: string): number;
  listeners?(event: string): { name: string }[];
  destroy?(): unknown;
  destroyed?: boolean;
  /** streamx's name for the time until `destroyed`. */
  destroying?: boolean;
  errored?: unknown;
}

export interface ReadableShape extends EventStream {
  pause?(): unknown;
  resume?(): unknown;
  read?(): unknown;
  write?: unknown;
  readable?: boolean;
  readableDidRead?: boolean;
  readableEnded?: boolean;
  readableObjectMode?: boolean;
  /** Minipass's. */
  emittedEnd?: boolean;
  flowing?: boolean;
  paused?: boolean;
  /** Of HTTP. Only a request that a server received has a `method`. */
  method?: unknown;
  httpVersion?: string;
  aborted?: boolean;
  rstCode?: number;
  /** streamx's. */
  _duplexState?: number;
  _transformState?: unknown;
  _readableState?: {
    ended?: boolean;
    endEmitted?: boolean;
    flowing?: boolean | null;
    resumeScheduled?: boolean;
    sync?: boolean;
    error?: unknown;
    pipeTo?: unknown;
  };
}

export interface WritableShape extends EventStream {
  write(chunk: Uint8Array, done: (error?: unknown) => void): unknown;
  writableLength?: number;
  writableEnded?: boolean;
}

export const hasMethod = (value: unknown, name: string | symbol) => typeof Object(value)[name] === 'function';

export const isDestroyed = ({ destroyed, destroying }: EventStream) => Boolean(destroyed || destroying);

/** Some streams are destroyed, or come to hold no more bytes, without any event. A wait for one looks this often. */
export const LOOK_MS = 100;

/** For `catch`, where making the same call again cannot work. */
export function withoutRetry(error: unknown): never {
  throw error instanceof S3ndError ? Object.assign(error, { retryable: false }) : error;
}

// A stream gives its bytes once. Sent a second time it would be stored empty or without its start, as a success.

/** Bits of streamx's state. It opens when it is first read or written, and remembers having had a reader. */
const STREAMX = { unopened: 0x1, hadReader: 0x1800 };

const taken = new WeakSet<object>();

export const alreadyRead = () => invalid('the stream has already been read; make a new one for each upload');

/** Returns false if it was given to an upload before. */
export function claim(source: object): boolean {
  return !taken.has(source) && Boolean(taken.add(source));
}

/** Where a library keeps no record of what it gave out, a stream that may have been read counts as read. */
export function wasRead(stream: ReadableShape): boolean {
  const { _readableState: state, _duplexState: bits } = stream;
  if (stream.readableDidRead !== undefined) return stream.readableDidRead || stream.readableEnded === true;
  if (stream.emittedEnd !== undefined) return Boolean(stream.emittedEnd || stream.flowing || stream.paused);
  if (!state) return stream.readable === false;
  if (bits !== undefined) {
    const hadReader = !stream.write || Boolean(state.pipeTo) || (bits & STREAMX.hadReader) !== 0;
    return state.ended === true || (!(bits & STREAMX.unopened) && hadReader);
  }
  // readable-stream 2 and 3 clear `sync` at the first read, but for a transform from the start.
  const hasFlowed = state.flowing !== null && !state.resumeScheduled;
  if (stream._transformState) return state.endEmitted === true || hasFlowed;
  return state.endEmitted === true || state.sync === false || (hasFlowed && state.flowing === true);
}

/** The usual polyfill has `_disturbed`. */
export const wasWebStreamRead = (stream: ReadableStream & { _disturbed?: boolean }) =>
  stream.locked || stream._disturbed === true || Readable.isDisturbed(stream as unknown as Readable);
