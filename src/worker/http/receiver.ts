import { setTimeout as sleep } from 'node:timers/promises';
import { bareETag } from '../../config/syntax/s3-uri.js';
import { aborted, S3ndError } from '../../errors.js';
import type { ReplySink } from '../../files/ranges.js';
import { book, sliceFor } from '../../files/write/rate-limit.js';
import { type SinkWriter, writerFor } from '../../files/write/sink-writer.js';
import { badReply } from '../failure.js';
import type { Reply } from './reply-parser.js';

/** Takes a reply's body into a sink, in order and no faster than the sink's limits allow. */
export class Receiver {
  /** Set while something is still to be written. */
  writing: Promise<void> | undefined;
  readonly #write: SinkWriter;
  readonly #onWritten: ((bytes: number) => void) | undefined;
  #isStopped = false;

  /** The body begins at `position`. Only what has been written is reported: a download may go on from there. */
  constructor(
    private readonly sink: ReplySink,
    /** Where in the sink the body has got to. */
    public position: number,
    onWritten?: (bytes: number) => void,
  ) {
    this.#write = writerFor(sink);
    this.#onWritten = onWritten;
  }

  take(chunk: Buffer): void {
    // What an earlier attempt wrote may have been checked already, so it is never written again.
    const fresh = chunk.subarray(Math.max((this.sink.done ?? 0) - this.position, 0));
    this.position += chunk.length;
    if (fresh.length === 0) return;
    const at = this.position - fresh.length;
    const store = () => (this.sink.limits ? this.#storeSlowly(at, fresh) : this.#store(at, fresh));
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
    const { limits = [] } = this.sink;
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

/** The error names what the job can work round: an object that is inflated on its way, or a range that is ignored. */
export function otherBytes({ status, headers }: Reply, isRanged = false) {
  const isInflated = headers.etag?.startsWith('W/') || headers['x-goog-stored-content-encoding'] === 'gzip';
  const code =
    isInflated && !headers['content-encoding'] ? 'Transcoded' : isRanged && status === 200 ? 'RangeIgnored' : undefined;
  return badReply('the store sent other bytes than the range asked for', status, code);
}

/** The header that asks for what a sink still lacks. */
export const rangeFor = ({ offset, length, done = 0 }: ReplySink) => `bytes=${offset + done}-${offset + length - 1}`;

/**
 * Gives the place in the sink where the reply begins. Throws unless it holds exactly the bytes from there on: not every
 * store honours Range or If-Match.
 */
export function checkRange(reply: Reply, sink: ReplySink): number {
  const { status, headers } = reply;
  if (sink.etag && headers.etag && bareETag(headers.etag) !== bareETag(sink.etag))
    throw new S3ndError('OBJECT_CHANGED', 'the object was replaced during the download');
  const start = status === 206 ? (sink.done ?? 0) : 0;
  const range = `${rangeFor(sink).replace('=', ' ')}/`;
  const isRange = status === 206 ? headers['content-range']?.startsWith(range) : sink.offset === 0;
  const isInflated = headers['x-goog-stored-content-encoding'] === 'gzip' && !headers['content-encoding'];
  if (!isRange || isInflated || Number(headers['content-length'] ?? sink.length - start) !== sink.length - start)
    throw otherBytes(reply, sink.offset > 0 || Number(headers['content-length']) > sink.length);
  return start;
}
