import { createHash } from 'node:crypto';

/** 8 MiB. A million keys give about one false "perhaps" in 40 million, and ten million one in 18. */
const BITS = 2 ** 26;

/** A Bloom filter: a set of any number of keys in fixed memory, which may wrongly say "perhaps" but never "no". */
export class BloomFilter {
  readonly #words = new Int32Array(BITS / 32);

  add(key: string): void {
    for (const bit of bitsOf(key)) this.#words[bit >>> 5] = (this.#words[bit >>> 5] ?? 0) | (1 << bit);
  }

  mayHave(key: string): boolean {
    return bitsOf(key).every((bit) => (this.#words[bit >>> 5] ?? 0) & (1 << bit));
  }
}

function bitsOf(key: string): number[] {
  const hash = createHash('sha256').update(key).digest();
  return Array.from({ length: 8 }, (_, index) => hash.readUInt32LE(4 * index) % BITS);
}
