// The one meaning of "the same bytes". The cheapest evidence that decides is used: sizes, the listing, what the store
// computed, what a writer claimed, and last the bytes themselves.

import { MiB } from '../../config/syntax/units.js';
import { type Algorithm, loadHash } from '../../files/read/hashes.js';
import { footprintOf } from '../engine/blocks.js';
import type { Job } from '../engine/job.js';
import { consumerSink } from './consumer.js';
import type { Facts, Source } from './ends.js';
import type { Depth, Proof } from './proof.js';
import { transfer } from './transfer.js';

/** A source that can be held against the proofs of another. */
export interface Comparable extends Source {
  /** Gives nothing if it has no way to tell. `unlike` is a mismatch that its own side cannot be sure of. */
  meets(proof: Proof, depth: Depth): Promise<'same' | 'differs' | 'unlike' | undefined>;
  /** Whether a sync has noted on it that it is a copy of `other`, or of something else. */
  isCopyOf?(other: Comparable): Promise<boolean | undefined>;
  /** Drops what a listing said of it, for what its store says now. */
  lookAgain?(): Promise<unknown>;
  /** Its MD5, if it has this size and that takes no wait. */
  md5AtHand?(size: number): string | undefined;
  /** Where that is quicker than reading it through. */
  sha256?(): Promise<string | undefined>;
}

/**
 * A `sync` takes a writer's claim unless the store plainly contradicts it. A `check` takes it only if nothing does, and
 * never reports a difference on a guess. A `move` destroys one of the two, so it takes no claim.
 */
export type Purpose = 'sync' | 'check' | 'move';

const READING = { partSize: 8 * MiB, atOnce: 8 };

/** Gives its bytes to `take`, in order. */
export async function readThrough(
  parent: Job,
  source: Source,
  take: (chunk: Uint8Array) => unknown,
  ignoreChecksum = false,
) {
  const job = parent.with({ meter: undefined, settings: { ignoreChecksum } });
  const { size } = await source.facts();
  const memory = footprintOf(Math.min(size, READING.partSize * READING.atOnce));
  const release = await job.engine.blocks.budget.acquire(memory, job.signal);
  return transfer(job, source, consumerSink({ take }, READING)).finally(release);
}

export async function hashOfBytes(job: Job, source: Source, algorithm: Algorithm): Promise<string> {
  const hash = (await loadHash(algorithm))();
  await readThrough(job, source, (chunk) => hash.update(chunk), true);
  return hash.digest();
}

export async function haveSameBytes(job: Job, ...both: [Comparable, Comparable]): Promise<boolean> {
  const hashes = both.map((source) => source.sha256?.() ?? hashOfBytes(job, source, 'sha256'));
  // Both must have let go of their files before the caller closes them.
  await Promise.allSettled(hashes);
  const [one, other] = await Promise.all(hashes);
  return one === other;
}

/** The proofs of each, with the other to hold them against. */
async function proofsOf(from: Comparable, to: Comparable, depth: Depth) {
  const [own = [], theirs = []] = await Promise.all([from.proofs?.(depth), to.proofs?.(depth)]);
  return [...own.map((proof) => ({ proof, other: to })), ...theirs.map((proof) => ({ proof, other: from }))];
}

/** Gives whether they are the same, or else the ETags that stand against it, if only the bytes can tell. */
async function weigh(from: Comparable, to: Comparable, purpose: Purpose): Promise<boolean | Proof[]> {
  const against: Proof[] = [];
  let [isSurelyAgainst, isGuessAgainst] = [false, false];
  for (const depth of ['listed', 'described'] as const) {
    if (depth === 'described') await Promise.all([to.lookAgain?.(), from.proofs?.(depth)]);
    for (const { proof, other } of await proofsOf(from, to, depth)) {
      const verdict = proof.isClaim ? undefined : await other.meets(proof, depth);
      if (verdict === 'same') proof.standing.hasPassed ||= other.sha256 !== undefined;
      if (verdict === 'same') return true;
      if (!verdict || depth === 'listed' || (proof.standing.hasMisled && !proof.standing.hasPassed)) continue;
      const isSure = verdict === 'differs' && (await proof.isSure());
      if (isSure && proof.name !== 'etag') return false;
      isSurelyAgainst ||= isSure;
      if (isSure || proof.parts === 0) against.push(proof);
      else isGuessAgainst = true;
    }
  }
  const claim = (await proofsOf(from, to, 'described')).find(({ proof }) => proof.isClaim);
  const byHash = claim && (await claim.other.meets(claim.proof, 'described'));
  const byNote = (await from.isCopyOf?.(to)) || (await to.isCopyOf?.(from));
  if (byNote || byHash === 'same') {
    const isOpposed = against.length > 0 || byNote === false || (isGuessAgainst && purpose === 'check');
    return isOpposed || purpose === 'move' ? against : true;
  }
  const isDenied = byHash !== undefined || byNote === false;
  if (against.some(({ standing }) => standing.hasPassed || isDenied)) return false;
  return purpose !== 'check' && (isDenied || isSurelyAgainst) ? false : against;
}

/** The first step of `compare`, for the many small files of an unchanged tree. False proves nothing. */
export function areSameAtOnce(both: [Comparable, Comparable], listed: (Facts | undefined)[]): boolean {
  const { size = -1, etag = '' } = listed[0] ?? listed[1] ?? {};
  const isAlike = (end: Comparable, at: number) =>
    listed[at] ? listed[at].size === size && listed[at].etag === etag : end.md5AtHand?.(size) === etag;
  return /^[\da-f]{32}$/.test(etag) && both.every(isAlike);
}

/** For two of one size. */
export async function compare(job: Job, from: Comparable, to: Comparable, purpose: Purpose): Promise<boolean> {
  const verdict = await weigh(from, to, purpose);
  if (typeof verdict === 'boolean') return verdict;
  if (!(await haveSameBytes(job, from, to))) return false;
  for (const { standing } of verdict) standing.hasMisled = true;
  if (purpose === 'sync') {
    job.engine.warnOnce(
      'some objects have no hash that shows them unchanged, so each sync reads them whole; --compare size-time goes by size and time instead',
    );
  }
  return true;
}
