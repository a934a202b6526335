// What cp, mv and sync do with one name of a tree.

import { MiB } from '../../config/syntax/units.js';
import { invalid } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { Semaphore } from '../engine/semaphore.js';
import { areSameAtOnce } from '../move/compare.js';
import { type FileEvent, outcomeOfError, wordsFor } from '../report.js';
import type { Ends, Entry, Item, Place } from './place.js';
import type { Counterpart } from './planner.js';
import { holdingBoth, type Reconciling, readsFiles, reconcile, sendUnseen } from './reconcile.js';

export interface PairOptions<Kind extends Entry = Entry> extends Reconciling {
  /** Of a source's modification time, in seconds since 1970. One that is not taken gets no event. */
  takesTime?(modified: number): boolean;
  /** Called before a name is written. Throws if it may not be. */
  claim?(relative: string): Promise<void> | undefined;
  /** Asked about each source before it is read. One that is not admitted gets no event. */
  admit?(relative: string, source: Kind): Promise<boolean>;
}

/** More large files at once would only be hashed long before their turn, and be gone from the page cache by then. */
const LARGE_FILES = { size: 64 * MiB, atOnce: 8 };

type Outcome = Pick<FileEvent, 'status' | 'size' | 'check' | 'reason' | 'receipt'> | undefined;

export class Pairs<Kind extends Entry = Entry> {
  readonly #largeFiles = new Semaphore(LARGE_FILES.atOnce);
  /** Until then a file does not wait for the destination's listing, so that its connections open meanwhile. */
  #expectsMatches = false;

  constructor(
    private readonly ends: Ends<Place<Kind>>,
    private readonly options: PairOptions<Kind>,
  ) {}

  /** Rejects only if the whole job is ending. */
  async settle(job: Job, item: Item, counterpart: Counterpart | Promise<Counterpart>): Promise<FileEvent | undefined> {
    const { relative, skipped, error } = item;
    const { source, target } = this.ends;
    const { move } = this.options;
    const names = wordsFor(source.nameOf(relative), target.nameOf(relative), move);
    if (skipped) return { ...names, status: 'skipped', reason: skipped };
    if (error) return { ...names, status: 'failed', error };
    try {
      const [from, to] = [source.entry(job, item), target.entry(job, { relative })];
      const found = this.#expectsMatches ? await counterpart : 'unknown';
      if (typeof found === 'object' && !found.isLink && !found.skipped) {
        const look = async () => areSameAtOnce([from, to], [item.facts, found.facts]);
        const { size = 0 } = item.facts ?? found.facts ?? {};
        if (await (to.guard?.(look) ?? look())) {
          job.spec.meter?.expect(size);
          job.spec.meter?.skip(size);
          return { ...names, status: 'matched', size };
        }
      }
      const outcome = await holdingBoth(job, from, to, move, async (write): Promise<Outcome> => {
        const keys = move ? [...to.keys, ...from.keys] : to.keys;
        if (keys.some((key) => job.spec.precedence?.isOverruled(key)))
          return { status: 'skipped', reason: 'a later call has written it' };
        return this.#settle(write, item, from, counterpart)
          .catch((thrown) => this.#ifMovedAlready(from, to, thrown))
          .finally(() => from.close?.());
      });
      this.#expectsMatches ||= outcome?.status === 'matched' && this.#goesByBytesAlone(job);
      return outcome && { ...names, ...outcome };
    } catch (thrown) {
      return { ...names, ...outcomeOfError(job, thrown) };
    }
  }

  async #settle(
    job: Job,
    { relative }: Item,
    from: Kind,
    counterpart: Counterpart | Promise<Counterpart>,
  ): Promise<Outcome> {
    const { compare, move, settle, dryRun, admit, takesTime, claim } = this.options;
    const { source, target } = this.ends;
    const isOfAge = async () => !takesTime || takesTime(from.onOurClock((await from.facts()).modified));
    if (!(await isOfAge())) return undefined;
    if (readsFiles(compare)) await from.open?.();
    // A move removes the file as it was opened, so that is what must be of age.
    if ((move && !(await isOfAge())) || (admit && !(await admit(relative, from)))) return undefined;
    const { size } = await from.facts();
    if (target.makeDirectory && relative.endsWith('/')) {
      if (size > 0) throw invalid(`the key ends in / like a directory, but holds ${size} bytes`);
      if (!dryRun) await target.makeDirectory(relative);
      if (!dryRun && move) await from.remove(job);
      return undefined;
    }
    job.spec.meter?.expect(size);
    // Other comparisons hope to send nothing at all.
    if (source.isFreeToList && !dryRun && compare !== 'etag' && readsFiles(compare)) target.expect?.(job, size);
    const found = await counterpart;
    const to = target.entry(job, typeof found === 'object' ? found : { relative });
    await to.checkMayWrite(false);
    await claim?.(relative);
    const release =
      size > LARGE_FILES.size && !to.isCopiedByStore?.(from)
        ? await this.#largeFiles.acquire(1, job.signal)
        : undefined;
    try {
      const isThere =
        found === 'unknown'
          ? await to.exists(true).catch((error) => sendUnseen(job, error, compare))
          : found !== 'absent' && !found.isLink && !found.skipped;
      // What was admitted has settled.
      return await reconcile(job, from, to, isThere, { compare, move, settle: admit ? 0 : settle, dryRun });
    } finally {
      to.close?.();
      release?.();
    }
  }

  #goesByBytesAlone({ settings }: Job): boolean {
    const { compare, move, admit, takesTime } = this.options;
    return (compare === 'sha256' || compare === 'etag') && !(move || admit || takesTime || settings.preserve);
  }

  async #ifMovedAlready(from: Entry, to: Entry, error: unknown): Promise<Outcome> {
    const { move, admit } = this.options;
    if (!move || admit || !from.isGone(error) || (await from.exists(true).catch(() => true)) || !(await to.exists()))
      throw error;
    return { status: 'skipped', reason: 'it has been moved already' };
  }
}
