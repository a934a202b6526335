// What is known of an object that bytes can be held against.

import type { Algorithm } from '../../files/read/hashes.js';
import type { Shared } from '../engine/job.js';
import type { CheckName } from '../report.js';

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
