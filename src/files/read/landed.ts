// Hashes the bytes of a download where they have landed, a stretch at a time.
import { readSync } from 'node:fs';
import { setImmediate as yieldToSockets } from 'node:timers/promises';
import { KiB, MiB } from '../../config/syntax/units.js';
import { cannotReadBack, readBack } from '../calls/quick-fs.js';
import type { FileRange, MemoryRange } from '../ranges.js';
import { type Algorithm, type Hash, loadHash } from './hashes.js';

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

/** It stays in the processor's cache between the read and the hash. */
const scratch = Buffer.allocUnsafeSlow(256 * KiB);

function readInPlace(fd: number, length: number, position: number): Buffer {
  try {
    const got = readSync(fd, scratch, 0, Math.min(length, scratch.length), position);
    if (got === 0) throw new Error('it has been cut short');
    return scratch.subarray(0, got);
  } catch (error) {
    throw cannotReadBack(error);
  }
}

function chunkOf({ blocks }: MemoryRange, at: number, length: number): Uint8Array {
  const size = blocks[0]?.length ?? 0;
  return (blocks[Math.floor(at / size)] as Uint8Array).subarray(at % size, (at % size) + length);
}

async function feed(hash: Hash, { landing, from, to }: Stretch): Promise<void> {
  const own = landing.kind === 'file' && landing.isRemote ? Buffer.allocUnsafe(Math.min(to - from, MiB)) : undefined;
  for (let [at, yieldedAt] = [from, from]; at < to; ) {
    let chunk: Uint8Array;
    if (landing.kind === 'memory') chunk = chunkOf(landing, at, to - at);
    else if (own) chunk = await readBack(landing.fd, own.subarray(0, to - at), landing.start + at);
    else chunk = readInPlace(landing.fd, to - at, landing.start + at);
    hash.update(chunk);
    at += chunk.length;
    if (at < to && at - yieldedAt >= MiB) yieldedAt = await yieldToSockets(at);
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
