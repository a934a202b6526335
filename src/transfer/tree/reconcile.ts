// Settles one name: compares its two ends, transfers the source if they differ, and for a move removes it.

import type { TransferSettings } from '../../config/transfer-options.js';
import { isDenied } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { compare } from '../move/compare.js';
import { receiptOf, transfer } from '../move/transfer.js';
import { type FileEvent, failedAlone, wordsFor } from '../report.js';
import type { Entry } from './place.js';

// The choices of --compare. Each is asked only about two of equal size.

/** `recorded` is s3blast's rule. */
export type Comparison = NonNullable<TransferSettings['compare']> | 'recorded';

/** The others go by what a listing tells. */
export const readsFiles = (comparison: Comparison | undefined) => comparison !== 'size-time' && comparison !== 'size';

type Strategy = (job: Job, from: Entry, to: Entry) => Promise<boolean>;

const byContent: Strategy = (job, from, to) => compare(job, from, to, 'sync');

export const STRATEGIES: Record<Comparison, Strategy> = {
  sha256: byContent,
  etag: byContent,
  size: async () => true,
  // An object without the hash is sent again, and so gets one.
  async recorded(_, from, to) {
    const claim = (await to.proofs?.('described'))?.find(({ isClaim }) => isClaim);
    return claim !== undefined && (await from.meets(claim, 'described')) === 'same';
  },
  // The AWS CLI's rule. In both directions it is a newer local file that counts as a difference.
  async 'size-time'(_, from, to) {
    const [source, destination] = [(await from.facts()).modified, (await to.facts()).modified];
    // A downloaded file was given its object's own time.
    if (
      (from.keepsTimes && source === Math.floor(destination)) ||
      (to.keepsTimes && destination === Math.floor(source))
    )
      return true;
    const [ours, copy] = [from.onOurClock(source), to.onOurClock(destination)];
    return to.keepsTimes ? copy <= ours : ours <= copy;
  },
};

export interface Reconciling {
  /** Absent for a plain copy, which compares nothing, and for a move, which has its own rule. */
  compare?: Comparison;
  move?: boolean;
  /** Milliseconds for which a file must stay unchanged, where nothing tells when its writer has closed it. */
  settle?: number;
  dryRun?: boolean;
}

export type Reconciled = Pick<FileEvent, 'status' | 'size' | 'check' | 'receipt'>;

/** Runs `work` once all earlier writes of what it writes are over. */
export function holdingBoth<Result>(
  job: Job,
  from: Entry,
  to: Entry,
  move: boolean | undefined,
  work: (job: Job) => Promise<Result>,
) {
  return job.writing(move ? [...to.keys, ...from.keys] : to.keys, (write) =>
    to.guard ? to.guard(() => work(write)) : work(write),
  );
}

/** For `catch`, where the keys may not look at a copy: the source is then sent, and a sync says so. */
export function sendUnseen(job: Job, error: unknown, comparison: Comparison | undefined): false {
  if (!isDenied(error)) throw error;
  if (comparison)
    job.engine.warnOnce(
      'some files are sent although they may be unchanged, since these keys may not read their copies (s3:GetObject); with the right to list, --compare size-time needs no more',
    );
  return false;
}

/** A copy that cannot be compared is replaced. If the fault is the source's, the transfer meets it again. */
async function keepCopy(job: Job, from: Entry, to: Entry, { compare: comparison, move, dryRun }: Reconciling) {
  try {
    if ((await to.facts()).size !== (await from.facts()).size) return false;
    if (!(await (comparison ? STRATEGIES[comparison](job, from, to) : compare(job, from, to, 'move')))) return false;
    for (const end of [from, to]) await end.assertUnchanged?.(job);
    return await to.adopt(from, { move, dryRun, knowsBytes: readsFiles(comparison) });
  } catch (thrown) {
    const { error } = failedAlone(job.signal, thrown);
    if (error.retryable && comparison) throw error;
    return isDenied(error) && sendUnseen(job, error, comparison);
  }
}

/** `isThere` is whether the destination exists, as far as that matters. A source is removed only once its copy is confirmed. */
export async function reconcile(
  job: Job,
  from: Entry,
  to: Entry,
  isThere: boolean,
  how: Reconciling,
): Promise<Reconciled> {
  const { compare: comparison, move, settle, dryRun } = how;
  const { noClobber = false } = job.settings;
  const { status: transferred } = wordsFor(from.name, to.name, move);
  const status = isThere && transferred === 'uploaded' ? 'updated' : transferred;
  const kept = isThere && !(move && noClobber) && (await keepCopy(job, from, to, how));
  if (!kept && !dryRun) await from.open?.();
  const { size } = await from.facts();
  if (kept) job.spec.meter?.skip(size);
  else if (dryRun) await Promise.all([to.checkMayWrite(noClobber), from.rehearse('read'), to.rehearse('write')]);
  const writing = { isMarked: comparison !== undefined, setsTime: comparison === 'size-time', move };
  const { check, ...stored } = kept || dryRun ? {} : await transfer(job, from, to.sink(writing));
  const receipt = 'etag' in stored && receiptOf(to.name, size, from, stored);
  if (move && !dryRun) await from.remove(job, settle);
  if (move && check === 'none')
    job.engine.observer.warn(
      `${from.name} was removed, although it had no hash that its copy could be checked against`,
    );
  return {
    status: kept === true && !move ? 'matched' : status,
    size,
    ...(check && { check }),
    ...(receipt && { receipt }),
  };
}
