// A stream gives its bytes once. Sent a second time it would be stored empty or without its start, as a success.
import { Readable } from 'node:stream';
import { invalid } from '../../errors.js';
import type { ReadableShape } from './shapes.js';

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
