// Hashes the bytes of a download where they have landed, a stretch at a time.
import { readSync } from 'node:fs';
import { KiB, MiB } from '../../config/syntax/units.js';
import { cannotReadBack, readBack } from '../calls/quick-fs.js';
import type { FileRange, MemoryRange } from '../ranges.js';
import { type Algorithm, type Hash, loadHash, updateTogether } from './hashes.js';
import { MD5_LANES } from './md5.js';

/** The bytes of `landing` from `from` up to `to`. */
export interface Stretch {
  landing: FileRange | MemoryRange;
  from: number;
  to: number;
}

export interface HashStep extends Stretch {
  id: number;
  algorithm: Algorithm;
  isLast: boolean;
}

/** A hash that waits for bytes. `next` gives some from `at` on, and may put them in the scratch memory that it is lent. */
interface Lane {
  hash: Hash;
  at: number;
  to: number;
  next(at: number, scratch: Buffer): Uint8Array;
  resolve(): void;
  reject(error: unknown): void;
}

/** Together they stay in the processor's cache between the read and the hash. */
const SLICE = 64 * KiB;
const SCRATCHES = Array.from({ length: MD5_LANES }, () => Buffer.allocUnsafeSlow(SLICE));
/** In one turn of the loop. While there are spare lanes, the sockets get the time in which more hashes can join. */
const SLICES_A_TURN = { full: 16, otherwise: 4 };

let lanes: Lane[] = [];

function hashSlices(): void {
  const updates = lanes.slice(0, MD5_LANES).flatMap((lane, index) => {
    try {
      const chunk = lane.next(lane.at, (SCRATCHES[index] as Buffer).subarray(0, lane.to - lane.at));
      lane.at += chunk.length;
      return [[lane.hash, chunk] as const];
    } catch (error) {
      lane.reject(error);
      lane.at = lane.to;
      return [];
    }
  });
  updateTogether(updates);
  lanes = lanes.filter(({ at, to, resolve }) => at < to || resolve());
}

function takeTurn(): void {
  for (let slices = 0; slices < SLICES_A_TURN[lanes.length < MD5_LANES ? 'otherwise' : 'full']; slices++) hashSlices();
  if (lanes.length > 0) setImmediate(takeTurn);
}

async function inLane(hash: Hash, at: number, to: number, next: Lane['next']): Promise<void> {
  // Waiting for company would cost more than it saves.
  while (at < to && to - at <= SLICE) {
    const chunk = next(at, (SCRATCHES[0] as Buffer).subarray(0, to - at));
    hash.update(chunk);
    at += chunk.length;
  }
  if (at === to) return;
  return new Promise((resolve, reject) => {
    if (lanes.push({ hash, at, to, next, resolve, reject }) === 1) setImmediate(takeTurn);
  });
}

function readInPlace(fd: number, into: Buffer, position: number): Buffer {
  try {
    const got = readSync(fd, into, 0, into.length, position);
    if (got === 0) throw new Error('it has been cut short');
    return into.subarray(0, got);
  } catch (error) {
    throw cannotReadBack(error);
  }
}

function chunkOf({ blocks }: MemoryRange, at: number, length: number): Uint8Array {
  const size = blocks[0]?.length ?? 0;
  return (blocks[Math.floor(at / size)] as Uint8Array).subarray(at % size, (at % size) + length);
}

async function feed(hash: Hash, { landing, from, to }: Stretch): Promise<void> {
  if (landing.kind === 'memory') return inLane(hash, from, to, (at, { length }) => chunkOf(landing, at, length));
  const { fd, start, isRemote } = landing;
  if (!isRemote) return inLane(hash, from, to, (at, scratch) => readInPlace(fd, scratch, start + at));
  const own = Buffer.allocUnsafe(Math.min(to - from, MiB));
  for (let offset = from; offset < to; offset += own.length) {
    const bytes = await readBack(fd, own.subarray(0, to - offset), start + offset);
    await inLane(hash, 0, bytes.length, (at, { length }) => bytes.subarray(at, at + length));
  }
}

/** The hashes that one thread has begun and not yet ended. */
export class LandedHashes {
  readonly #running = new Map<number, Promise<Hash>>();

  /** Gives the digest after the last step. The steps of one hash are taken in the order of the calls. */
  async add(step: HashStep): Promise<string | undefined> {
    const earlier = this.#running.get(step.id) ?? loadHash(step.algorithm).then((begin) => begin());
    const fed = earlier.then((hash) => feed(hash, step).then(() => hash));
    if (step.isLast) this.#running.delete(step.id);
    else this.#running.set(step.id, fed);
    const hash = await fed;
    return step.isLast ? hash.digest() : undefined;
  }

  drop(id: number): void {
    this.#running.delete(id);
  }
}
