import { type Hash, loadHash } from '../../files/read/hashes.js';
import type { Check } from './checks.js';

/** The hash of the hashes of parts with these lengths. */
function composite(newHash: () => Hash, lengths: number[]): Hash {
  const whole = newHash();
  let [part, index, left] = [newHash(), 0, lengths[0] ?? 0];
  const endFullParts = () => {
    for (; left === 0; left = lengths[++index] ?? Infinity) {
      whole.update(Buffer.from(part.digest(), 'hex'));
      part = newHash();
    }
  };
  endFullParts();
  return {
    update(chunk) {
      for (let at = 0; at < chunk.length; endFullParts()) {
        const piece = chunk.subarray(at, at + left);
        part.update(piece);
        at += piece.length;
        left -= piece.length;
      }
    },
    digest: () => whole.digest(),
  };
}

/** Takes all of an object's bytes in order, and tells whether they pass its check. */
export class Checker {
  readonly check: Check;
  readonly #hashes: Hash[];
  #found: string[] | undefined;

  private constructor(check: Check, newHash: () => Hash) {
    this.check = check;
    this.#hashes = check.layouts?.map((layout) => composite(newHash, layout)) ?? [newHash()];
  }

  static async for(check: Check | undefined): Promise<Checker | undefined> {
    return check && new Checker(check, await loadHash(check.algorithm));
  }

  update(chunk: Uint8Array): void {
    for (const hash of this.#hashes) hash.update(chunk);
  }

  /** Equal for equal bytes. */
  get actual(): string {
    return this.#finish()[0] ?? '';
  }

  get passes(): boolean {
    return this.#finish().includes(this.check.expected);
  }

  #finish(): string[] {
    this.#found ??= this.#hashes.map((hash) => hash.digest());
    return this.#found;
  }
}
