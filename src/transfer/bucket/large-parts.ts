// Parts that are too large to hold. The source is read twice: in order, for the check and each part's hash, and then a
// piece at a time as the part is sent. The last piece is withheld unless the second reading has the hash of the first.

import { createHash } from 'node:crypto';
import type { Signal } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { asS3ndError } from '../../errors.js';
import type { MemoryRange } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import { type Algorithm, loadHash } from '../../files/read/hashes.js';
import { chunksOf } from '../engine/blocks.js';
import { withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { Semaphore } from '../engine/semaphore.js';
import type { Checking } from '../move/checking.js';
import { consumerSink } from '../move/consumer.js';
import type { Loan, Reading, Source } from '../move/ends.js';
import { Misread, transfer } from '../move/transfer.js';
import type { Part } from '../parts.js';

const PIECE = 4 * MiB;
/** Each part holds two pieces, and has its share of the one first reading that runs at a time. */
const MEMORY_OF_A_PART = 3 * PIECE;
const FIRST_READING = { partSize: PIECE, atOnce: 12 };
const firstReadings = new Semaphore(1);

interface Origin {
  name: string;
  reading: Reading & Required<Pick<Reading, 'readInto'>>;
  checking: Checking;
}

interface Piece {
  offset: number;
  memory: MemoryRange;
  fetched: Promise<void>;
}

/** Gives a worker the pieces of a part as it asks for them, and fetches one ahead. */
class Feed {
  /** Set while the worker waits for the source. */
  awaited: Promise<void> | undefined;
  readonly #sha256: string | undefined;
  #pieces: Piece[] = [];
  #hash = createHash('sha256');

  constructor(
    private readonly job: Job,
    private readonly origin: Origin,
    private readonly part: Part,
    { sha256 }: Digests,
  ) {
    this.#sha256 = sha256;
  }

  async pieceAt(offset: number): Promise<MemoryRange> {
    const wanted = this.#pieces.find((piece) => piece.offset === offset) ?? this.#begin(offset);
    this.release(wanted);
    if (offset + PIECE < this.part.length) this.#pieces.push(this.#begin(offset + PIECE));
    this.awaited = wanted.fetched;
    await wanted.fetched;
    this.awaited = undefined;
    if (offset === 0) this.#hash = createHash('sha256');
    for (const chunk of chunksOf(wanted.memory)) this.#hash.update(chunk);
    if (offset + PIECE >= this.part.length && this.#hash.digest('hex') !== this.#sha256)
      throw new Misread('CHECKSUM_MISMATCH', `checksum mismatch: two readings of ${this.origin.name} differ`);
    return wanted.memory;
  }

  release(but?: Piece): void {
    for (const piece of this.#pieces) {
      const giveBack = () => this.job.engine.blocks.giveBack(piece.memory);
      if (piece !== but) piece.fetched.then(giveBack, giveBack);
    }
    this.#pieces = but ? [but] : [];
  }

  #begin(offset: number): Piece {
    const { start, length } = this.part;
    const memory = this.job.engine.blocks.take(Math.min(PIECE, length - offset));
    const fetched = this.origin.reading.readInto(this.job, { start: start + offset, length: memory.length }, memory);
    fetched.catch(() => {});
    return { offset, memory, fetched };
  }
}

async function readFirst(
  job: Job,
  { name, reading, checking }: Origin,
  part: Part,
  algorithms: Algorithm[],
): Promise<Digests> {
  const hashes = await Promise.all(
    algorithms.map(async (algorithm) => [algorithm, (await loadHash(algorithm))()] as const),
  );
  const readInto: Origin['reading']['readInto'] = (within, { start, length }, ...rest) =>
    reading.readInto(within, { start: part.start + start, length }, ...rest);
  const facts = async () => ({ size: part.length, modified: 0 });
  const piece: Source = { name, facts, read: () => ({ borrow: reading.borrow, readInto }) };
  let start = part.start;
  const take = async (chunk: Buffer, signal: Signal) => {
    const { length } = chunk;
    const shown = checking.show({ start, length, landing: { kind: 'memory', blocks: [chunk], length } }, signal);
    start += length;
    for (const [, hash] of hashes) hash.update(chunk);
    await shown;
  };
  await checking.reach(part.start, job.signal);
  const release = await firstReadings.acquire(1, job.signal);
  await transfer(job.with({ settings: {} }), piece, consumerSink({ take }, FIRST_READING)).finally(release);
  return Object.fromEntries(hashes.map(([algorithm, hash]) => [algorithm, hash.digest()]));
}

export async function borrowLarge(borrower: Job, origin: Origin, part: Part, algorithms: Algorithm[]): Promise<Loan> {
  const giveBack = await borrower.engine.blocks.budget.acquire(MEMORY_OF_A_PART, borrower.signal);
  const digests = await readFirst(borrower, origin, part, algorithms).catch((error) =>
    Promise.reject(giveBack() ?? error),
  );
  let [resends, misreadings] = [0, 0];
  const send: Loan['send'] = (parent, use) =>
    withController([parent.signal], async (controller) => {
      const job = parent.under(controller);
      const feed = new Feed(job, origin, part, digests);
      const pieceAt = (offset: number) => feed.pieceAt(offset).catch((error) => void controller.abort(error));
      try {
        return await job.engine.host.feeding(part.length, pieceAt, (body) => use(job, body, digests));
      } catch (thrown) {
        const { patience, tries } = job.spec.policy;
        const error = asS3ndError(controller.reason ?? thrown);
        // The destination gives up on a part while the source is out.
        const mayPass =
          error instanceof Misread
            ? misreadings++ === 0
            : error.retryable && patience && feed.awaited && ++resends < tries;
        if (!mayPass) throw error;
        await feed.awaited;
      } finally {
        controller.abort();
        feed.release();
      }
      return send(parent, use);
    });
  return { send, giveBack };
}
