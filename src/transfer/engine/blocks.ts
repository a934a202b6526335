import { MiB } from '../../config/syntax/units.js';
import { type MemoryRange, SMALL_BODY } from '../../files/ranges.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import { Semaphore } from './semaphore.js';

export const BLOCK_SIZE = MiB;

const SMALL_IN_A_BLOCK = BLOCK_SIZE / SMALL_BODY;

/** Hundreds of small objects may be on their way at once. */
const blockSizeFor = (length: number) => (length <= SMALL_BODY ? SMALL_BODY : BLOCK_SIZE);

export const footprintOf = (length: number) => Math.ceil(length / BLOCK_SIZE) * blockSizeFor(length);

const IDLE_MS = 5000;
/** So few are not worth a collection. */
const ALWAYS_KEPT = 8;

interface Owner {
  isBusy(): boolean;
  /** Called when blocks have been dropped. */
  collect(): void;
}

/** Memory shared with the workers, for streams. It is reused because only a collection in every thread frees it. */
export class Blocks {
  /** Who asks first gets it first. */
  readonly budget: Semaphore;
  readonly #spare: Uint8Array[] = [];
  readonly #spareSmall: Uint8Array[] = [];
  #lent = 0;
  #idle: NodeJS.Timeout | undefined;

  constructor(
    private readonly owner: Owner,
    private readonly limit?: number,
  ) {
    this.budget = new Semaphore(limit ?? MEMORY.near);
  }

  /** The size of the budget, which grows once a far store takes part, unless the user has set it. */
  capacityFor(...jobs: { engine: { scheduler: Scheduler } }[]): number {
    if (jobs.some(({ engine }) => engine.scheduler.distance.isFar)) this.budget.capacity = this.limit ?? MEMORY.far;
    return this.budget.capacity;
  }

  take(length: number): MemoryRange {
    const size = blockSizeFor(length);
    const take = () => this.#sparesOf(size).pop() ?? new Uint8Array(new SharedArrayBuffer(size));
    const blocks = Array.from({ length: Math.ceil(length / BLOCK_SIZE) }, take);
    this.#lent += blocks.length;
    return { kind: 'memory', length, blocks };
  }

  copyOf(bytes: Uint8Array): MemoryRange {
    const range = this.take(bytes.length);
    for (const [index, block] of range.blocks.entries()) {
      bufferOf(bytes).copy(block, 0, index * BLOCK_SIZE);
    }
    return range;
  }

  giveBack({ blocks }: MemoryRange): void {
    for (const block of blocks) this.#sparesOf(block.length).push(block);
    this.#lent -= blocks.length;
    this.#idle ??= setTimeout(() => this.#dropSpares(), IDLE_MS).unref();
    this.#idle.refresh();
  }

  #sparesOf(size: number): Uint8Array[] {
    return size === BLOCK_SIZE ? this.#spare : this.#spareSmall;
  }

  #dropSpares(): void {
    if (this.#lent > 0 || this.#spare.length + this.#spareSmall.length / SMALL_IN_A_BLOCK <= ALWAYS_KEPT) return;
    // A collection would hold up what is being sent.
    if (this.owner.isBusy()) this.#idle?.refresh();
    else {
      this.#spare.length = this.#spareSmall.length = 0;
      this.owner.collect();
    }
  }
}

/** Buffer's copy is a memcpy, where a typed array's goes word by word in shared memory. */
export const bufferOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** The bytes from `start`, up to `end` or the end of their block. */
export function viewOf({ blocks }: MemoryRange, start: number, end: number): Buffer {
  const offset = start % BLOCK_SIZE;
  return bufferOf(blocks[Math.floor(start / BLOCK_SIZE)] as Uint8Array).subarray(offset, offset + end - start);
}

export function copyOut(view: Buffer): Buffer {
  const copy = Buffer.allocUnsafe(view.length);
  view.copy(copy);
  return copy;
}

export const chunksOf = ({ blocks, length }: MemoryRange) =>
  blocks.map((block, index) => block.subarray(0, length - index * block.length));

/** For the bytes that all of an engine's copies and comparisons hold together. A part waits for each long link in turn. */
export const MEMORY = { near: 64 * MiB, far: 256 * MiB };
