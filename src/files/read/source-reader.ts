import { readSync } from 'node:fs';
import { setImmediate as yieldToSockets } from 'node:timers/promises';
import { aborted, fileError } from '../../errors.js';
import { addon } from '../../native/index.js';
import * as aside from '../calls/aside.js';
import type { Storage } from '../calls/storage.js';
import { type Body, type FedRange, type MemoryRange, SMALL_BODY } from '../ranges.js';
import { crc32 } from './hashes.js';
import { fileChanged, stampIfTouched } from './stamp.js';

/** Adds up the time spent in waits that follow one another, including one that has not ended. */
export class Stopwatch {
  #total = 0;
  #since: number | undefined;

  get milliseconds(): number {
    return this.#total + (this.#since === undefined ? 0 : performance.now() - this.#since);
  }

  time<Result>(wait: Promise<Result>): Promise<Result> {
    this.#since = performance.now();
    return wait.finally(() => {
      this.#total = this.milliseconds;
      this.#since = undefined;
    });
  }
}

type Consume = (chunk: Uint8Array, fingerprint?: number) => Promise<void> | void;

/** A piece is good until the next is asked for. There is none once the feed has ended. */
export type AskForPiece = (feed: number, offset: number) => Promise<MemoryRange | undefined>;

const MAX_SPARE_BUFFERS = 64;
/** Hundreds of such bodies go at once, and TLS keeps a buffer of the largest write for each connection. */
const MEDIUM = { body: 2 ** 21, chunk: 2 ** 17 };

/** Reads what is to be had without waiting, if anything. */
export function readAtHand(fd: number, storage: Storage, into: Buffer, position: number): number {
  if (storage === 'memory') return readSync(fd, into, 0, into.length, position);
  return storage === 'disk' && addon ? Math.max(addon.readCached(fd, into, position), 0) : 0;
}

/** Reads sources through a few reused buffers. */
export class SourceReader {
  /** By their size. */
  readonly #spare = new Map<number, Buffer[]>();

  constructor(
    private readonly chunkSize: number,
    private readonly askForPiece?: AskForPiece,
  ) {}

  /**
   * Hands `source` to `consume` a chunk at a time; a chunk is reused once `consume` has resolved. The last chunk of
   * a file that changed is withheld, so that the store never completes the request. That chunk comes with the
   * fingerprint of the whole range. `diskWait` times the reads that the page cache cannot answer.
   */
  async read(source: Body, consume: Consume, diskWait = new Stopwatch()): Promise<void> {
    if (source.kind === 'file') return this.#readFile(source, consume, true, diskWait);
    if (source.kind === 'fed') return this.#readFed(source, consume);
    let left = source.length;
    for (const block of source.blocks) {
      for (let at = 0; at < block.length && left > 0; at += this.chunkSize) {
        const chunk = block.subarray(at, at + Math.min(left, this.chunkSize));
        left -= chunk.length;
        await consume(chunk);
      }
    }
  }

  async #readFed({ feed, length }: FedRange, consume: Consume): Promise<void> {
    for (let offset = 0; offset < length; ) {
      const piece = await this.askForPiece?.(feed, offset);
      if (!piece) throw aborted();
      await this.read(piece, consume);
      offset += piece.length;
    }
  }

  async #readFile(
    source: Body & { kind: 'file' },
    consume: Consume,
    checksAtEnd: boolean,
    diskWait: Stopwatch,
  ): Promise<void> {
    const { fd, start, length, stamp } = source;
    const size =
      length <= SMALL_BODY ? SMALL_BODY : Math.min(length <= MEDIUM.body ? MEDIUM.chunk : Infinity, this.chunkSize);
    const spare = this.#spare.get(size) ?? [];
    this.#spare.set(size, spare);
    const buffer = spare.pop() ?? aside.bufferForReads(size);
    let fingerprint = 0;
    for (let done = 0; done < length; ) {
      const chunk = length - done < buffer.length ? buffer.subarray(0, length - done) : buffer;
      // Each chunk is filled, since a fingerprint depends on where they end.
      for (let filled = 0; filled < chunk.length; ) {
        const [into, position] = [filled > 0 ? chunk.subarray(filled) : chunk, start + done + filled];
        let got: number;
        try {
          got =
            readAtHand(fd, stamp.storage, into, position) ||
            (await diskWait.time(aside.read(stamp.path, fd, into, position)));
        } catch (error) {
          throw fileError('could not read file', stamp.path, error);
        }
        if (got === 0) throw fileChanged(stamp);
        filled += got;
      }
      done += chunk.length;
      fingerprint = addon ? addon.fingerprint(chunk, fingerprint) : crc32(chunk, fingerprint);
      if (done === length && checksAtEnd && (await stampIfTouched(fd, stamp)))
        await this.#assertHolds(source, fingerprint);
      await consume(chunk, done === length ? fingerprint : undefined);
    }
    // After a failure a socket may still hold the buffer, so only this path returns it.
    if (spare.length < MAX_SPARE_BUFFERS) spare.push(buffer);
  }

  #assertHolds(source: Body & { kind: 'file' }, fingerprint: number): Promise<void> {
    const compare: Consume = async (_, again) => {
      if (again === undefined) await yieldToSockets();
      else if (again !== fingerprint) throw fileChanged(source.stamp);
    };
    return this.#readFile(source, compare, false, new Stopwatch());
  }
}
