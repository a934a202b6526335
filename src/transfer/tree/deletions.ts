// The rule of --delete, for a sync and for the watcher: a name goes only on fresh proof that the source lacks it.

import { asS3ndError, quote, S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import { compareKeys, Spool } from '../../files/tree/spool.js';
import { fold } from '../../files/tree/twins.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import type { FileEvent, Report } from '../report.js';
import type { Ends, Removal } from './place.js';
import type { Shard } from './shard.js';

export interface DeleteOptions {
  filter: Filter;
  /** What is of another age at the destination is left out, like what the filter does not take. */
  takesTime?(modified: number): boolean;
  maxDelete?: number;
  shard?: Shard;
  allowEmptySource?: boolean;
  /** Whether to delete although a transfer has failed. */
  ignoreErrors?: boolean;
  dryRun?: boolean;
  report: Report;
}

/** A guard of --delete has held. The transfers before it stand. */
export class NothingDeleted extends S3ndError {
  isForFailure = false;

  constructor(why: string, what = 'nothing') {
    super('INVALID_INPUT', `${what} was deleted, since ${why}`);
  }
}

export const emptySource = (name: string) =>
  new NothingDeleted(`the source ${name} is empty; if that is meant, add --allow-empty-source`);

/** What failed may be the new name of what would be deleted. */
export const failedTransfer = (name: string, what?: string) =>
  Object.assign(
    new NothingDeleted(`${quote(name)} could not be transferred; to delete all the same, add --ignore-errors`, what),
    { isForFailure: true },
  );

const DIRECTORIES_REMEMBERED = 10_000;

/** Its key is the folded name. */
interface Folded {
  key: string;
  relative: string;
}

/** What the destination has and the source seems to lack. */
export class Deletions {
  readonly #extras = new Spool<Folded>();
  readonly #written = new Spool<Folded>();
  readonly #proven = new Spool<{ key: string }>();
  #checkingMounts: Promise<void> | undefined;

  constructor(
    private readonly ends: Ends,
    private readonly options: DeleteOptions,
  ) {}

  add(relative: string): void {
    if (this.options.filter.takesForDeletion(relative)) this.#extras.add({ key: fold(relative), relative });
  }

  /** The destination may list what was written under another spelling. */
  protect(written: string): void {
    this.#written.add({ key: fold(written), relative: written });
  }

  /** Looks at each name again. It warns of those that stay for want of proof, and throws if too many would go. */
  async prove(job: Job): Promise<void> {
    const { filter, maxDelete = Infinity } = this.options;
    await this.#checkMounts();
    await forEachConcurrently(this.#withTwins(), job.limit(), job.signal, async ({ relative, twins }, signal) => {
      if (!(await this.#isRedundant(job.under(signal), relative, twins))) return;
      const verdict = filter.takesForDeletion(relative);
      if (verdict instanceof S3ndError) await this.#tell(relative, verdict);
      else this.#proven.add({ key: relative });
    });
    const { size } = this.#proven;
    if (size > maxDelete) throw new NothingDeleted(`${size} deletions are more than --max-delete ${maxDelete} allows`);
  }

  /** All that was added, proven or not. */
  *candidates(): Generator<string> {
    for (const { relative } of this.#extras.sorted())
      if (this.options.filter.takesForDeletion(relative) === true) yield relative;
  }

  *proven(isChosen: (relative: string) => boolean = () => true): Generator<string> {
    for (const { key } of this.#proven.sorted()) if (isChosen(key)) yield key;
  }

  /** Looks at each name once more as it goes. `also` may spare more, and is told of each before it is reported. */
  async carryOut(job: Job, relatives: Iterable<string>, also?: Removal) {
    const done = (relative: string, error?: Error) => {
      also?.done(relative, error);
      return this.#tell(relative, error);
    };
    const mayGo = async (piece: Job, relative: string) => {
      await this.#checkMounts();
      return (await this.#isRedundant(piece, relative, [])) && (await also?.mayGo(piece, relative)) !== false;
    };
    if (this.options.dryRun) for (const relative of relatives) await done(relative);
    else if (this.#proven.size > 0)
      await this.ends.target.remove(job, relatives, {
        mayGo,
        done,
        keepsDirectory: this.options.shard && this.#keeperOfDirectories(),
      });
  }

  close(): void {
    for (const spool of [this.#extras, this.#written, this.#proven]) spool.close();
  }

  /** Another shard may be about to write into any directory that the source still has. */
  #keeperOfDirectories(): Removal['keepsDirectory'] {
    const asked = new Map<string, Promise<boolean>>();
    return (job, directory) => {
      if (asked.size > DIRECTORIES_REMEMBERED) asked.clear();
      const answer = asked.get(directory) ?? this.ends.source.mayHaveUnder?.(job, directory) ?? Promise.resolve(true);
      asked.set(directory, answer);
      return answer;
    };
  }

  /** The looks that begin together share one check. */
  #checkMounts(): Promise<void> | undefined {
    return (this.#checkingMounts ??= this.ends.source
      .checkMounts?.()
      .finally(() => (this.#checkingMounts = undefined)));
  }

  *#withTwins(): Generator<{ relative: string; twins: string[] }> {
    const written = this.#written.sorted();
    let next: IteratorResult<Folded> | undefined;
    let group = { key: '', twins: [] as string[] };
    for (const { key, relative } of this.#extras.sorted()) {
      if (group.key !== key) group = { key, twins: [] };
      for (next ??= written.next(); !next.done && compareKeys(next.value.key, key) <= 0; next = written.next())
        if (next.value.key === key) group.twins.push(next.value.relative);
      yield { relative, twins: group.twins.filter((twin) => twin !== relative) };
    }
  }

  async #isRedundant(job: Job, relative: string, twins: string[]): Promise<boolean> {
    const { source, target } = this.ends;
    const keep = (what: string, why: string) => {
      job.engine.warnOnce(`${what} was not deleted, since ${why}`);
      return false;
    };
    const { takesTime } = this.options;
    if (takesTime) {
      const extra = target.entry(job, { relative });
      const facts = await extra.facts().catch(() => undefined);
      if (!facts || !takesTime(extra.onOurClock(facts.modified))) return false;
    }
    const verdict = await source.lookFor(job, relative);
    if (typeof verdict === 'object' && verdict.error) {
      await this.#tell(relative, verdict.error);
      return false;
    }
    if (typeof verdict === 'object') return keep('what the source may still have', verdict.doubt);
    for (const twin of twins) {
      // A source that ignores case also answers to a file's former spelling.
      if (await (verdict === 'present' ? source : target).mayBeOne(job, relative, twin))
        return keep(quote(target.nameOf(relative)), `it may be another name of ${quote(target.nameOf(twin))}`);
    }
    return verdict === 'absent';
  }

  #tell(relative: string, error?: Error) {
    const name = this.ends.target.nameOf(relative);
    const names: Pick<FileEvent, 'uri' | 'path'> = name.startsWith('s3://') ? { uri: name } : { uri: '', path: name };
    return this.options.report({ ...names, status: error ? 'failed' : 'deleted', error: error && asS3ndError(error) });
  }
}
