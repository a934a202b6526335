// The choices of --compare. Each is asked only about two of equal size.
import type { TransferSettings } from '../../config/transfer-options.js';
import type { Job } from '../engine/job.js';
import { compare } from '../move/compare.js';
import type { Entry } from './place.js';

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
