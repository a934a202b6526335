// Parts that are too large to hold. The source is read twice: in order, for the check and each part's hash, and then a
// piece at a time as the part is sent. The last piece is withheld unless the second reading has the hash of the first.
import { createHash } from 'node:crypto';
import { MiB } from '../../config/syntax/units.js';
import { S3ndError } from '../../errors.js';
import type { MemoryRange } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import { type Algorithm, loadHash } from '../../files/read/hashes.js';
import { Arrivals } from '../download/arrivals.js';
import type { RemoteObject } from '../download/remote-object.js';
import { readInOrder } from '../download/stream.js';
import { chunksOf } from '../engine/blocks.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import { type Job, sideBySide } from '../engine/job.js';
import { MEMORY, withinBudget } from '../engine/memory-budget.js';
import type { Part } from '../parts.js';
import type { MultipartUpload } from '../upload/multipart.js';

const PIECE = 4 * MiB;
/** Each holds two pieces. */
const PARTS_AT_ONCE = 8;
const FIRST_READING = { partSize: PIECE, concurrency: 12 };

interface Piece {
  offset: number;
  memory: MemoryRange;
  fetched: Promise<void>;
}

/** Gives a worker the pieces of a part as it asks for them, and fetches one ahead. */
class Feed {
  /** Set while the worker waits for the source. */
  awaited: Promise<void> | undefined;
  readonly #job: Job;
  readonly #object: RemoteObject;
  readonly #part: Part;
  readonly #sha256: string | undefined;
  #pieces: Piece[] = [];
  #hash = createHash('sha256');

  constructor(job: Job, object: RemoteObject, part: Part, { sha256 }: Digests) {
    this.#sha256 = sha256;
    this.#job = job;
    this.#object = object;
    this.#part = part;
  }

  async pieceAt(offset: number): Promise<MemoryRange> {
    const wanted = this.#pieces.find((piece) => piece.offset === offset) ?? this.#begin(offset);
    this.release(wanted);
    if (offset + PIECE < this.#part.length) this.#pieces.push(this.#begin(offset + PIECE));
    this.awaited = wanted.fetched;
    await wanted.fetched;
    this.awaited = undefined;
    if (offset === 0) this.#hash = createHash('sha256');
    for (const chunk of chunksOf(wanted.memory)) this.#hash.update(chunk);
    if (offset + PIECE >= this.#part.length && this.#hash.digest('hex') !== this.#sha256)
      throw new S3ndError('CHECKSUM_MISMATCH', `checksum mismatch: two readings of ${this.#object.uri} differ`);
    return wanted.memory;
  }

  release(but?: Piece): void {
    for (const piece of this.#pieces) {
      const giveBack = () => this.#job.engine.blocks.giveBack(piece.memory);
      if (piece !== but) piece.fetched.then(giveBack, giveBack);
    }
    this.#pieces = but ? [but] : [];
  }

  #begin(offset: number): Piece {
    const { start, length } = this.#part;
    const memory = this.#job.engine.blocks.take(Math.min(PIECE, length - offset));
    const fetched = this.#object.fetch(this.#job.atSource, start + offset, memory);
    fetched.catch(() => {});
    return { offset, memory, fetched };
  }
}

function sendPart(parent: Job, object: RemoteObject, upload: MultipartUpload, part: Part, digests: Digests) {
  return withController([parent.signal], async (controller) => {
    const job = parent.under(controller);
    const feed = new Feed(job, object, part, digests);
    const pieceAt = (offset: number) => feed.pieceAt(offset).catch((error) => void controller.abort(error));
    const send = (): Promise<unknown> =>
      job.engine.host
        .feeding(part.length, pieceAt, (source) => upload.sendPart(job, part.number, source, digests))
        // The destination gives up on a part while the source is out.
        .catch((error) =>
          error?.retryable && feed.awaited ? feed.awaited.then(send) : Promise.reject(controller.reason ?? error),
        );
    await send().finally(() => {
      controller.abort();
      feed.release();
    });
  });
}

const isMismatch = (error: unknown) => error instanceof S3ndError && error.code === 'CHECKSUM_MISMATCH';

async function hashesOf(algorithms: Algorithm[]) {
  return Promise.all(algorithms.map(async (algorithm) => [algorithm, (await loadHash(algorithm))()] as const));
}

/** Gives the checker that has seen all the bytes that were sent. */
export async function relayFedParts(job: Job, object: RemoteObject, upload: MultipartUpload, parts: Part[]) {
  const checker = await object.newChecker(job.atSource);
  const [hashed, digests] = [new Arrivals(), new Map<Part, Digests>()];
  const mismatches: unknown[] = [];
  const hashAll = async ({ atSource, signal }: Job) => {
    for (const part of parts) {
      const hashes = await hashesOf(upload.algorithmsFor(part.number, true));
      await readInOrder(atSource.under(signal, FIRST_READING), object, part, (chunk) => {
        checker?.update(chunk);
        for (const [, hash] of hashes) hash.update(chunk);
      });
      digests.set(part, Object.fromEntries(hashes.map(([algorithm, hash]) => [algorithm, hash.digest()])));
      hashed.add(part.start, part.start + part.length);
    }
  };
  const sendAll = (sending: Job) =>
    forEachConcurrently(parts, PARTS_AT_ONCE, sending.signal, async (part, signal) => {
      await hashed.reach(part.start + part.length, signal);
      const send = () => sendPart(sending.under(signal), object, upload, part, digests.get(part) ?? {});
      await send()
        .catch((error) => (isMismatch(error) ? send() : Promise.reject(error)))
        .catch((error) => (isMismatch(error) ? mismatches.push(error) : Promise.reject(error)));
    });
  await withinBudget(job, MEMORY, () => sideBySide(job, hashAll, sendAll));
  // If it was the first reading that was damaged, the check fails, and all is read again.
  if (mismatches.length > 0 && checker?.passes !== false) throw mismatches[0];
  return checker;
}
