// What is known of an object that bytes can be held against.

import type { Signal } from '../../abort.js';
import { type Algorithm, type Hash, loadHash } from '../../files/read/hashes.js';
import type { Shared } from '../engine/job.js';
import type { Range } from '../parts.js';
import type { CheckName } from '../report.js';
import { Arrivals } from './arrivals.js';

/** The lengths of an object's parts. */
export type Layout = number[];

/** What a listing tells, or all that the store does. */
export type Depth = 'listed' | 'described';

/** For one store and one kind of proof: whether bytes have matched it in this run, and whether sound ones have not. */
export interface Standing {
  hasPassed?: boolean;
  hasMisled?: boolean;
}

export interface Proof {
  name: CheckName;
  algorithm: Algorithm;
  /** In hex. */
  expected: string;
  /** Above 0 if `expected` is the hash of the hashes of so many parts. */
  parts: number;
  /** Whether a writer put it in the metadata. A later one may have changed the bytes and kept that. */
  isClaim?: boolean;
  standing: Standing;
  /** The ways in which the object may have been cut into those parts. It may cost requests. */
  layouts(): Promise<Layout[]>;
  /** Whether sound bytes would surely have matched. It may cost requests too. */
  isSure(): Promise<boolean>;
}

const standings = new WeakMap<Shared, Map<string, Standing>>();

export function standingOf(engine: Shared, kind: string): Standing {
  const known = standings.get(engine) ?? new Map<string, Standing>();
  const standing = known.get(kind) ?? {};
  standings.set(engine, known.set(kind, standing));
  return standing;
}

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

/** Takes all of an object's bytes in order, and tells whether they match a proof. */
export class Checker {
  #found: string[] | undefined;

  private constructor(
    readonly proof: Proof,
    private readonly hashes: Hash[],
  ) {}

  /** Gives nothing if it cannot be guessed how the object was cut. */
  static async for(proof: Proof): Promise<Checker | undefined> {
    const newHash = await loadHash(proof.algorithm);
    const hashes = proof.parts > 0 ? (await proof.layouts()).map((layout) => composite(newHash, layout)) : [newHash()];
    return hashes.length > 0 ? new Checker(proof, hashes) : undefined;
  }

  update(chunk: Uint8Array): void {
    for (const hash of this.hashes) hash.update(chunk);
  }

  /** Equal for equal bytes. */
  get actual(): string {
    return this.#finish()[0] ?? '';
  }

  get passes(): boolean {
    return this.#finish().includes(this.proof.expected);
  }

  #finish(): string[] {
    return (this.#found ??= this.hashes.map((hash) => hash.digest()));
  }
}

/** Parts arrive in any order, and a hash takes them in one. */
export class Line {
  #checkers: Promise<Checker[]> | undefined;
  #passed: Arrivals | undefined;

  constructor(private readonly begin: () => Promise<Checker[]> = async () => []) {}

  /** They are made when first asked for, since the reply that brings a whole object also tells how to check it. */
  get checkers(): Promise<Checker[]> {
    return (this.#checkers ??= this.begin());
  }

  /** Runs `show` once all earlier bytes have been shown. It gets no `see` if there is nothing to check. */
  async inTurn(
    { start, length }: Range,
    signal: Signal,
    show: (see?: (chunk: Uint8Array) => void) => unknown,
  ): Promise<void> {
    this.#passed ??= new Arrivals();
    const checkers = await this.checkers;
    await this.#passed.reach(start, signal);
    const see = (chunk: Uint8Array) => {
      for (const checker of checkers) checker.update(chunk);
    };
    await show(checkers.length > 0 ? see : undefined);
    this.#passed.add(start, start + length);
  }
}
