// Input of unknown length. lib-storage cuts it into parts and drives them; each of its calls runs on the engine.

import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { S3Client } from '@aws-sdk/client-s3';
import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { formatQuantity, MiB } from '../../config/syntax/units.js';
import { MAX_PARTS } from '../../config/syntax/values.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { S3ndError } from '../../errors.js';
import type { Source } from '../../files/ranges.js';
import { BLOCK_SIZE } from '../engine/blocks.js';
import { type AnyIterable, untilAborted, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { checkExpected, expectedDigests, objectHeaders } from '../objects/headers.js';
import { countParts } from '../parts.js';
import { unreadable } from '../streams/input.js';
import { putObject, type UploadResult } from './file.js';
import { MultipartUpload, type Stored } from './multipart.js';
import { StreamMemory } from './stream-memory.js';

export const STREAM_DEFAULTS = { partSize: 8 * MiB, concurrency: 6 };

type Body = AnyIterable<Uint8Array> & { reusesChunks?: boolean };

interface Command {
  input: { Body?: Uint8Array; PartNumber?: number; UploadId?: string; MultipartUpload?: unknown };
}

class StreamUpload {
  size = 0;
  stored: Stored | undefined;
  multipart: MultipartUpload | undefined;
  failure: unknown;
  memory: StreamMemory | undefined;
  readonly #job: Job;
  readonly #location: S3Location;
  readonly #stop: () => void;
  #latestPart: { buffer: ArrayBufferLike; number: number } | undefined;

  constructor(job: Job, location: S3Location, stop: () => void) {
    this.#job = job;
    this.#location = location;
    this.#stop = stop;
  }

  /** The input, counted and hashed. A mismatch is thrown in place of its end, so the upload is never completed. */
  async *checked(body: Body, partSize: number): AsyncGenerator<Uint8Array> {
    const { settings, signal } = this.#job;
    const hashes = expectedDigests(settings).map(([algorithm]) => [algorithm, createHash(algorithm)] as const);
    try {
      for await (const bytes of untilAborted(body, signal)) {
        this.size += bytes.length;
        if (this.size > partSize * MAX_PARTS) throw tooManyParts(partSize);
        await this.memory?.take(bytes.length, signal);
        for (const [, hash] of hashes) hash.update(bytes);
        for (let start = 0; start < bytes.length; start += BLOCK_SIZE) {
          const slice = bytes.subarray(start, start + BLOCK_SIZE);
          // lib-storage holds on to chunks.
          yield body.reusesChunks ? Buffer.from(slice) : slice;
        }
      }
      checkExpected(settings, Object.fromEntries(hashes.map(([algorithm, hash]) => [algorithm, hash.digest('hex')])));
    } catch (cause) {
      throw this.#fail(unreadable(cause));
    }
  }

  /** Stands where lib-storage expects an SDK client. */
  client(): S3Client {
    const config = {
      endpoint: async () => ({ protocol: 's3:', hostname: this.#location.bucket }),
      requestChecksumCalculation: async () => 'WHEN_REQUIRED',
    };
    const send = (command: Command) => this.#perform(command).catch((error) => Promise.reject(this.#fail(error)));
    return { config, send } as unknown as S3Client;
  }

  /** lib-storage would carry on with its other parts after a failure. */
  #fail(error: unknown): unknown {
    this.failure ??= error;
    this.#stop();
    return this.failure;
  }

  async #perform({ input: { Body, PartNumber, MultipartUpload: completion } }: Command): Promise<object> {
    const job = this.#job;
    const headers = objectHeaders(this.#location, job.settings);
    if (!Body && !completion) {
      job.openAhead(this.#location.bucket, job.settings.concurrency ?? STREAM_DEFAULTS.concurrency);
      this.multipart ??= await MultipartUpload.create(job, this.#location, headers);
      return { UploadId: this.multipart.id };
    }
    const upload = this.multipart;
    if (Body && upload) {
      const ETag = await this.#shared(Body, (source) => {
        this.#freeEarlierPart(Body, PartNumber ?? 1);
        return upload.sendPart(job, PartNumber ?? 1, source);
      });
      // Without a part number this is lib-storage's single PUT, of an upload that is being resumed.
      if (PartNumber) return { ETag };
    }
    this.stored = upload
      ? await upload.complete(this.size)
      : await this.#shared(Body ?? new Uint8Array(), (source) => putObject(job, headers, source));
    return {};
  }

  /**
   * lib-storage joins small chunks into a buffer of its own for each part, and keeps it until the part is stored. The
   * tail of that buffer begins the next part, so once that has been cut, the workers' copy is the only one needed.
   */
  #freeEarlierPart({ buffer }: Uint8Array, number: number): void {
    const earlier = this.#latestPart;
    if (earlier && earlier.number > number) return;
    this.#latestPart = { buffer, number };
    if (earlier && earlier.buffer !== buffer)
      structuredClone(earlier.buffer, { transfer: [earlier.buffer as ArrayBuffer] });
  }

  async #shared<Result>(bytes: Uint8Array, send: (source: Source) => Promise<Result>): Promise<Result> {
    const { blocks } = this.#job.engine;
    const source = blocks.copyOf(bytes);
    return send(source).finally(() => {
      blocks.giveBack(source);
      this.memory?.free(source.length);
    });
  }
}

function tooManyParts(partSize: number): S3ndError {
  const limit = `${MAX_PARTS} parts of ${formatQuantity(partSize)}`;
  return new S3ndError('TOO_MANY_PARTS', `the stream is longer than ${limit}; raise the part size (--part-size)`);
}

/** A `length` that is known lets a short stream go ahead when memory is scarce. */
export function uploadStream(parent: Job, body: Body, location: S3Location, length = Infinity): Promise<UploadResult> {
  return withController([parent.signal], async (controller) => {
    const job = parent.under(controller.signal);
    const { resume, concurrency = STREAM_DEFAULTS.concurrency } = job.settings;
    const stream = new StreamUpload(job, location, () => controller.abort());
    job.openAhead(location.bucket, 1);
    const { Upload } = await import('@aws-sdk/lib-storage');
    if (resume) stream.multipart = await MultipartUpload.resume(job, location, resume);
    const partSize = chosenPartSize(job.settings) ?? stream.multipart?.earlierPartSize() ?? STREAM_DEFAULTS.partSize;
    stream.memory = new StreamMemory(job.engine.scheduler, job.work, partSize, length);
    try {
      // Its own abort() returns with parts still in flight. Failing its calls makes it wait for them.
      await new Upload({
        client: stream.client(),
        params: {
          Bucket: location.bucket,
          Key: location.key,
          Body: Readable.from(stream.checked(body, partSize), { highWaterMark: 1 }),
        },
        partSize,
        queueSize: concurrency,
        leavePartsOnError: true,
      }).done();
      if (!stream.stored) throw new S3ndError('INTERNAL', 'the stream ended without being stored');
    } catch (error) {
      const cause = stream.failure ?? error;
      throw stream.multipart ? await stream.multipart.giveUp(cause) : cause;
    } finally {
      stream.memory.free();
    }
    if (stream.size > 0 && location.key.endsWith('/')) {
      job.engine.observer.warn(
        `${formatS3Uri(location)} ends in / like a directory; a stream has no name to add, so it was stored under that very key`,
      );
    }
    return {
      uri: formatS3Uri(location),
      size: stream.size,
      parts: countParts(stream.size, partSize),
      ...stream.stored,
    };
  });
}

export function uploadBytes(job: Job, bytes: Uint8Array, location: S3Location): Promise<UploadResult> {
  job.spec.meter?.expect(bytes.length);
  return uploadStream(job, [bytes], location);
}
