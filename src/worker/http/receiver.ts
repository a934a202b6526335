import { setTimeout as sleep } from 'node:timers/promises';
import { bareETag } from '../../config/syntax/s3-uri.js';
import { KiB } from '../../config/syntax/units.js';
import { aborted, S3ndError } from '../../errors.js';
import type { ReplySink } from '../../files/ranges.js';
import { book, sliceFor } from '../../files/write/rate-limit.js';
import { type SinkWriter, writerFor } from '../../files/write/sink-writer.js';
import { badReply } from '../failure.js';
import type { Reply } from './reply-parser.js';

/** TLS gives 16 KiB at a time, but many times in a row for one socket. So one buffer can gather for all of them. */
const gathered = { bytes: Buffer.allocUnsafeSlow(512 * KiB), length: 0, owner: undefined as Receiver | undefined };
let isFlushDue = false;

function flushSoon(): void {
  if (isFlushDue) return;
  isFlushDue = true;
  setImmediate(() => {
    isFlushDue = false;
    gathered.owner?.flush();
  });
}

/** Takes a reply's body into a sink, in order and no faster than the sink's limits allow. */
export class Receiver {
  /** Set once a write has had to wait, or has failed. */
  writing: Promise<void> | undefined;
  readonly #write: SinkWriter;
  #isStopped = false;

  constructor(
    private readonly sink: ReplySink,
    /** Where in the sink the body has got to. */
    public position: number,
    /** Only what has been written is reported: a download may go on from there. */
    private readonly onWritten: ((bytes: number) => void) | undefined,
    private readonly onWait: (writing: Promise<void>) => void,
  ) {
    this.#write = writerFor(sink);
  }

  /** The chunk may be reused once this has returned. */
  take(chunk: Buffer): void {
    // What an earlier attempt wrote may have been checked already, so it is never written again.
    const known = Math.min(Math.max((this.sink.done ?? 0) - this.position, 0), chunk.length);
    const fresh = known > 0 ? chunk.subarray(known) : chunk;
    const isGathered = this.sink.kind === 'file' && !this.sink.limits && fresh.length <= gathered.bytes.length / 4;
    if (gathered.owner !== this || !isGathered || gathered.length + fresh.length > gathered.bytes.length)
      gathered.owner?.flush();
    this.position += chunk.length;
    if (fresh.length === 0) return;
    if (isGathered) {
      gathered.owner = this;
      gathered.bytes.set(fresh, gathered.length);
      gathered.length += fresh.length;
      flushSoon();
    } else this.#pass(fresh);
  }

  flush(): void {
    if (gathered.owner !== this) return;
    const bytes = gathered.bytes.subarray(0, gathered.length);
    [gathered.owner, gathered.length] = [undefined, 0];
    this.#pass(bytes);
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** Writes the bytes that end at `position`. It never throws, since another receiver may be what asks. */
  #pass(bytes: Buffer): void {
    const { sink } = this;
    const at = this.position - bytes.length;
    if (this.writing || sink.limits || (sink.kind === 'file' && sink.isRemote)) {
      const own = Buffer.from(bytes);
      const store = async () => (sink.limits ? this.#storeSlowly(at, own) : this.#store(at, own));
      this.writing = this.writing ? this.writing.then(store) : store();
    } else {
      try {
        this.#store(at, bytes);
      } catch (error) {
        this.writing = Promise.reject(error);
      }
    }
    if (this.writing) this.onWait(this.writing);
  }

  #store(at: number, bytes: Buffer): Promise<void> | undefined {
    const report = () => this.onWritten?.(at + bytes.length);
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
