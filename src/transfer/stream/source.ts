// Input of unknown length. lib-storage cuts it into parts, and takes the sink for its client.

import { Readable } from 'node:stream';
import type { S3Client } from '@aws-sdk/client-s3';
import { inChunksOf } from '../../bytes.js';
import { formatQuantity } from '../../config/syntax/units.js';
import { MAX_PARTS } from '../../config/syntax/values.js';
import { S3ndError } from '../../errors.js';
import { loadHash } from '../../files/read/hashes.js';
import { BLOCK_SIZE } from '../engine/blocks.js';
import { type AnyIterable, untilAborted, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { type Facts, type Loan, loanOf, type Reading, type Source, type WritePart } from '../move/ends.js';
import { checkExpected, expectedAlgorithms } from '../move/verify.js';
import { type Part, STREAM_DEFAULTS } from '../parts.js';
import { unreadable } from './input.js';
import { StreamMemory } from './memory.js';

type Chunks = AnyIterable<Uint8Array> & { reusesChunks?: boolean };

/** Each chunk costs a claim on memory, and a place in lib-storage's list. */
const LEAST_CHUNK = 16 * 1024;

interface Command {
  input: { Body?: Uint8Array; PartNumber?: number };
}

function tooManyParts(partSize: number): S3ndError {
  const limit = `${MAX_PARTS} parts of ${formatQuantity(partSize)}`;
  return new S3ndError('TOO_MANY_PARTS', `the stream is longer than ${limit}; raise the part size (--part-size)`);
}

export class StreamSource implements Source, Reading {
  readonly name = '';
  readonly inMemory = { partSize: STREAM_DEFAULTS.partSize, most: Infinity };
  /** The parts that have been cut, by their numbers. */
  readonly #cut = new Map<number, Uint8Array>();
  #read = 0;
  #hasEnded = false;
  #memory: StreamMemory | undefined;
  #latestPart: { buffer: ArrayBufferLike; number: number } | undefined;

  /** A `length` that is known lets a short stream go ahead when memory is scarce. */
  constructor(
    private readonly chunks: Chunks,
    private readonly length = Infinity,
  ) {}

  async facts(): Promise<Facts> {
    return { size: this.#hasEnded ? this.#read : Infinity, modified: 0 };
  }

  read(): Reading {
    return this;
  }

  cut(parent: Job, partSize: number, write: WritePart): Promise<void> {
    return withController([parent.signal], async (controller) => {
      const job = parent.under(controller);
      // lib-storage would carry on with its other parts after a failure.
      const fail = (error: unknown) => Promise.reject(controller.abort(error) ?? controller.reason ?? error);
      const send = async ({ input: { Body, PartNumber } }: Command) => {
        const number = PartNumber ?? 1;
        // The sink begins and completes the upload by itself.
        if (Body) {
          this.#cut.set(number, Body);
          const part = { number, start: (number - 1) * partSize, length: Body.length, isOnly: !PartNumber };
          await write(job, part).catch(fail);
        }
        return { UploadId: 'unused', ETag: 'unused' };
      };
      const config = {
        endpoint: async () => ({ protocol: 's3:', hostname: 'unused' }),
        requestChecksumCalculation: async () => 'WHEN_REQUIRED',
      };
      const { Upload } = await import('@aws-sdk/lib-storage');
      this.#memory = new StreamMemory(job.engine.scheduler, job.work, partSize, this.length);
      // Its own abort() returns with parts still in flight. Failing its calls makes it wait for them.
      await new Upload({
        client: { config, send } as unknown as S3Client,
        params: {
          Bucket: 'unused',
          Key: 'unused',
          Body: Readable.from(this.#checked(job, partSize, fail), { highWaterMark: 1 }),
        },
        partSize,
        queueSize: job.settings.concurrency ?? STREAM_DEFAULTS.concurrency,
        leavePartsOnError: true,
      })
        .done()
        .catch(fail);
      if (!this.#hasEnded) throw new S3ndError('INTERNAL', 'the stream was cut before its end');
    });
  }

  async borrow({ engine: { blocks } }: Job, { number, isOnly }: Part): Promise<Loan> {
    const bytes = this.#cut.get(number) as Uint8Array;
    this.#cut.delete(number);
    const body = blocks.copyOf(bytes);
    if (!isOnly) this.#freeEarlierPart(bytes, number);
    return loanOf(body, undefined, () => {
      blocks.giveBack(body);
      this.#memory?.free(body.length);
    });
  }

  /** Call it when the transfer has ended. */
  release(): void {
    this.#memory?.free();
  }

  /** The input, counted and hashed. A mismatch is thrown in place of its end, so the upload is never completed. */
  async *#checked(
    { settings, signal }: Job,
    partSize: number,
    fail: (error: unknown) => Promise<never>,
  ): AsyncGenerator<Uint8Array> {
    const hashes = await Promise.all(
      expectedAlgorithms(settings).map(async (algorithm) => [algorithm, (await loadHash(algorithm))()] as const),
    );
    try {
      for await (const bytes of inChunksOf(LEAST_CHUNK, untilAborted(this.chunks, signal))) {
        this.#read += bytes.length;
        if (this.#read > partSize * MAX_PARTS) throw tooManyParts(partSize);
        await this.#memory?.take(bytes.length, signal);
        for (const [, hash] of hashes) hash.update(bytes);
        for (let start = 0; start < bytes.length; start += BLOCK_SIZE) {
          const slice = bytes.subarray(start, start + BLOCK_SIZE);
          // lib-storage holds on to chunks.
          yield this.chunks.reusesChunks ? Buffer.from(slice) : slice;
        }
      }
      checkExpected(settings, Object.fromEntries(hashes.map(([algorithm, hash]) => [algorithm, hash.digest()])));
      this.#hasEnded = true;
    } catch (cause) {
      await fail(unreadable(cause));
    }
  }

  /**
   * lib-storage joins small chunks into a buffer of its own for each part, and keeps it until the part is stored. The
   * tail of that buffer begins the next part, so once that has been cut, the workers' copy is the only one needed.
   */
  #freeEarlierPart({ buffer }: Uint8Array, number: number): void {
    const earlier = this.#latestPart;
    if (earlier && earlier.number > number) return;
    this.#latestPart = { buffer, number };
    const isNeeded = (other: ArrayBufferLike) =>
      other === buffer || [...this.#cut.values()].some((bytes) => bytes.buffer === other);
    if (earlier && !isNeeded(earlier.buffer))
      structuredClone(earlier.buffer, { transfer: [earlier.buffer as ArrayBuffer] });
  }
}
