// Holds the bytes of one pass against proofs. Workers do the hashing, and each part of an object is hashed by itself.

import type { Signal } from '../../abort.js';
import type { FileRange, MemoryRange } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import { type Algorithm, loadHash } from '../../files/read/hashes.js';
import type { Hasher, RunningHash } from '../../scheduler/threads/hasher.js';
import type { Range } from '../parts.js';
import { Arrivals } from './arrivals.js';
import type { Layout, Proof } from './proof.js';

/** Bytes of the source, and where they now are. */
export interface Shown extends Range {
  landing: FileRange | MemoryRange;
}

/** The hashes of the parts of one layout. */
class PartHashes {
  readonly #ends: number[];
  readonly #digests: (string | undefined)[] = [];
  readonly #running = new Map<number, RunningHash>();
  readonly #begun = new Arrivals();

  constructor(
    private readonly hasher: Pick<Hasher, 'begin'>,
    private readonly algorithm: Algorithm,
    private readonly layout: Layout,
  ) {
    let end = 0;
    this.#ends = layout.map((length) => (end += length));
  }

  take(shown: Shown, signal: Signal): Promise<unknown> {
    const steps = [];
    const first = this.#ends.findIndex((end) => end > shown.start);
    for (let part = first; part >= 0 && part < this.layout.length; part++) {
      if ((this.#ends[part - 1] ?? 0) >= shown.start + shown.length) break;
      if (this.layout[part]) steps.push(this.#takeOfPart(part, shown, signal));
    }
    return Promise.all(steps);
  }

  /** The number of the part that is exactly this range, or -1. */
  partAt({ start, length }: Range): number {
    const part = this.#ends.indexOf(start + length);
    return length > 0 && this.layout[part] === length ? part : -1;
  }

  digestsOf(part: number): Digests | undefined {
    return this.#digests[part] ? { [this.algorithm]: this.#digests[part] } : undefined;
  }

  /** Of all the bytes, or with `isComposite` of the parts' digests. Nothing if a part has none. */
  async digest(isComposite: boolean): Promise<string | undefined> {
    const newHash = await loadHash(this.algorithm);
    const digests = this.layout.map((length, part) => (length > 0 ? this.#digests[part] : newHash().digest()));
    if (!isComposite || digests.includes(undefined)) return isComposite ? undefined : digests[0];
    const whole = newHash();
    whole.update(Buffer.from(digests.join(''), 'hex'));
    return whole.digest();
  }

  close(): void {
    for (const hash of this.#running.values()) hash.drop();
    this.#running.clear();
  }

  async #takeOfPart(part: number, { start, length, landing }: Shown, signal: Signal): Promise<void> {
    const [partStart, partEnd] = [this.#ends[part - 1] ?? 0, this.#ends[part] ?? 0];
    const [from, to] = [Math.max(start, partStart), Math.min(start + length, partEnd)];
    await this.#begun.cover(partStart, from, signal);
    const hash = this.#running.get(part) ?? this.hasher.begin(this.algorithm, partEnd - partStart);
    this.#running.set(part, hash);
    const adding = hash.add({ landing, from: from - start, to: to - start }, to === partEnd);
    // The next stretch follows at once, so that the worker never waits for this thread.
    if (to === partEnd) this.#running.delete(part);
    else this.#begun.add(from, to);
    const digest = await adding;
    if (to === partEnd) this.#digests[part] = digest;
  }
}

/** What the bytes of a pass came to. `actual` is equal for equal bytes, and absent if a worker died with it. */
export interface Checked {
  proof: Proof;
  actual: string | undefined;
  passes: boolean;
}

/** A proof, and the ways in which its object may have been cut. */
export interface Candidate {
  proof: Proof;
  layouts: Layout[];
}

/** Takes each byte of one pass once, in any order. */
export class Checking {
  #checks: Promise<{ proof: Proof; hashes: PartHashes[] }[]> | undefined;
  readonly #shown = new Arrivals();

  /** `choose` is called at the first need, since the reply that brings a whole object also tells how to check it. */
  constructor(
    private readonly hasher: Pick<Hasher, 'begin'>,
    private readonly choose: () => Promise<Candidate[]> = async () => [],
  ) {}

  async isNeeded(): Promise<boolean> {
    return (await this.#begin()).length > 0;
  }

  /** The bytes must stay where they are until this has resolved, which may take the earlier ones. */
  async show(shown: Shown, signal: Signal): Promise<void> {
    const checks = await this.#begin();
    await Promise.all(checks.flatMap(({ hashes }) => hashes.map((each) => each.take(shown, signal))));
    this.#shown.add(shown.start, shown.start + shown.length);
  }

  /** Where the check hashes exactly this range, a request can use that hash too. `shown` is the range's own showing. */
  async digestsOf(range: Range, shown: Promise<void>): Promise<Digests | undefined> {
    const [only, ...others] = (await this.#begin()).flatMap(({ proof, hashes }) =>
      hashes.map((each) => ({ proof, each })),
    );
    const part =
      only && others.length === 0 && ['md5', 'sha256'].includes(only.proof.algorithm) ? only.each.partAt(range) : -1;
    return part < 0 ? undefined : shown.then(() => only?.each.digestsOf(part));
  }

  /** Resolves when all up to `end` has been shown. */
  reach(end: number, signal: Signal): Promise<void> {
    return this.#shown.cover(0, end, signal);
  }

  async conclude(): Promise<Checked[]> {
    const results = [];
    for (const { proof, hashes } of await this.#begin()) {
      const found = await Promise.all(hashes.map((each) => each.digest(proof.parts > 0)));
      results.push({ proof, actual: found[0], passes: found.includes(proof.expected) });
    }
    return results;
  }

  /** For a pass that has failed. */
  abandon(): void {
    const close = (checks: { hashes: PartHashes[] }[]) => {
      for (const each of checks.flatMap(({ hashes }) => hashes)) each.close();
    };
    this.#checks?.then(close, () => {});
  }

  #begin() {
    const hashesFor = ({ proof, layouts }: Candidate) => ({
      proof,
      hashes: layouts.map((layout) => new PartHashes(this.hasher, proof.algorithm, layout)),
    });
    return (this.#checks ??= this.choose().then((candidates) => candidates.map(hashesFor)));
  }
}
