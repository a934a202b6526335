// The ways to tell whether a destination already holds what its source does.
import type { Subject } from './storage.js';

export const COMPARISONS = ['sha256', 'etag', 'size-time', 'size'] as const;
export type Comparison = (typeof COMPARISONS)[number];

/** The others go by what a listing tells. */
export const readsFiles = (comparison: Comparison | undefined) => comparison !== 'size-time' && comparison !== 'size';

export type Direction = 'up' | 'down' | 'across';

/** It is asked only about two of equal size. */
type Strategy = (from: Subject, to: Subject, direction: Direction) => Promise<boolean>;

/** The object is asked first, so that a file is not read for nothing. */
async function haveSameSha256(from: Subject, to: Subject, direction: Direction): Promise<boolean> {
  const [first, second] = direction === 'up' ? [to, from] : [from, to];
  const recorded = await first.sha256();
  return recorded !== undefined && recorded === (await second.sha256());
}

async function haveSameEtag(from: Subject, to: Subject, direction: Direction): Promise<boolean> {
  const [object, other] = direction === 'up' ? [to, from] : [from, to];
  if (await other.hasEtag((await object.facts()).etag ?? '')) return true;
  // The source may itself be a copy of the destination.
  return direction === 'across' && from.hasEtag((await to.facts()).etag ?? '');
}

/** An ETag that differs may only be of other parts or of encrypted bytes, so then the recorded hash decides. */
const byEtag: Strategy = async (...pair) => (await haveSameEtag(...pair)) || haveSameSha256(...pair);

export const STRATEGIES: Record<Comparison, Strategy> = {
  // Going up, an object without the hash is sent again, and so gets one. Otherwise it might never have one to go by.
  sha256: (from, to, direction) => (direction === 'up' ? haveSameSha256 : byEtag)(from, to, direction),
  etag: byEtag,
  size: async () => true,
  // The AWS CLI's rule. In both directions it is a newer local file that counts as a difference.
  async 'size-time'(from, to, direction) {
    const [source, destination] = [(await from.facts()).modified, (await to.facts()).modified];
    const [ours, copy] = [from.onOurClock(source), to.onOurClock(destination)];
    // A downloaded file is given its object's own time.
    const isDownloaded =
      direction !== 'across' &&
      (direction === 'up' ? source === Math.floor(destination) : destination === Math.floor(source));
    return isDownloaded || (direction === 'down' ? copy <= ours : ours <= copy);
  },
};
