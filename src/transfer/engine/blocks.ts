import { MiB } from '../../config/units.js';
import type { MemoryRange } from '../../files/ranges.js';

export const BLOCK_SIZE = MiB;

/** Memory shared with the workers, for streams. It is reused because only a collection in every thread frees it. */
export class Blocks {
  readonly #spare: Uint8Array[] = [];

  take(length: number): MemoryRange {
    const take = () => this.#spare.pop() ?? new Uint8Array(new SharedArrayBuffer(BLOCK_SIZE));
    return { kind: 'memory', length, blocks: Array.from({ length: Math.ceil(length / BLOCK_SIZE) }, take) };
  }

  copyOf(bytes: Uint8Array): MemoryRange {
    const range = this.take(bytes.length);
    for (const [index, block] of range.blocks.entries()) {
      bufferOf(bytes).copy(block, 0, index * BLOCK_SIZE);
    }
    return range;
  }

  giveBack({ blocks }: MemoryRange): void {
    for (const block of blocks) this.#spare.push(block);
  }
}

/** Buffer's copy is a memcpy, where a typed array's goes word by word in shared memory. */
const bufferOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** A copy of the bytes from `start`, up to `end` or the end of their block. */
export function copyOut({ blocks }: MemoryRange, start: number, end: number): Buffer {
  const offset = start % BLOCK_SIZE;
  const copy = Buffer.allocUnsafe(Math.min(end - start, BLOCK_SIZE - offset));
  bufferOf(blocks[Math.floor(start / BLOCK_SIZE)] as Uint8Array).copy(copy, 0, offset);
  return copy;
}
