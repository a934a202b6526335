// A stream gives its bytes once. Sent a second time it would be stored empty or without its start, as a success.
import { Readable } from 'node:stream';
import { invalid, S3ndError } from '../../errors.js';

const taken = new WeakSet<object>();

const isStream = (source: object) => source instanceof Readable || source instanceof ReadableStream;

/** For `catch`, where making the same call again cannot work. */
export function withoutRetry(error: unknown): never {
  throw error instanceof S3ndError ? Object.assign(error, { retryable: false }) : error;
}

/** Refuses a stream or an iterator that anyone has read from, or that was given to an upload before. */
export function takeOnce(source: object): void {
  // A Node stream that has only failed is left to report that itself.
  const wasRead =
    source instanceof Readable
      ? source.readableDidRead && !source.errored
      : isStream(source) && Readable.isDisturbed(source as Readable);
  if (wasRead || taken.has(source) || (source instanceof Readable && source.readableEnded)) {
    throw invalid('the stream has already been read; make a new one for each upload');
  }
  if (isStream(source) || 'next' in source) taken.add(source);
}

/** The source's iterator, which may be one that it has given out before. */
export function iterateOnce<Item>(source: AsyncIterable<Item>): AsyncIterable<Item> {
  takeOnce(source);
  if (isStream(source) || 'next' in source) return source;
  const iterator = source[Symbol.asyncIterator]();
  takeOnce(iterator);
  return { [Symbol.asyncIterator]: () => iterator };
}
