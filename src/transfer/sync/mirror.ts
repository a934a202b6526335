// Copies, moves or syncs a tree, in any direction.

import type { Signal } from '../../abort.js';
import { isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import type { KeyPattern } from '../../files/filter/key-pattern.js';
import type { WalkOptions } from '../../files/tree/walk.js';
import { isPartial, removeIfAbandoned } from '../../files/write/partial-files.js';
import { checkDirection } from '../copy/copy-named.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { checkNotCovered, type Pass, untilUncovered } from '../objects/hidden.js';
import { noMatch, wildcardHint } from '../objects/wildcards.js';
import { checkAreTwoPlaces, mayBeOneStore } from '../relay/one-store.js';
import type { FileEvent } from '../report.js';
import { emptySource } from './deletions.js';
import { Folder } from './folder.js';
import { type PairOptions, Pairs } from './pair.js';
import { NOT_WORTH_LISTING, Planner } from './planner.js';
import { Prefix } from './prefix.js';
import { type PruneOptions, Pruning } from './pruning.js';
import type { Ends, Item } from './storage.js';

export interface MirrorOptions extends PairOptions, PruneOptions, Pick<WalkOptions, 'skipDotFiles'> {
  followSymlinks: boolean;
  /** What the source's key stands for, if it has wildcards that are to be expanded. */
  pattern?: KeyPattern;
  /** The only names to take from the source. */
  listed?: readonly string[];
  delete?: boolean;
  filesAtOnce?: number;
  maxFiles?: number;
  /** Once this aborts, what is running finishes and nothing else is begun. */
  stop?: Signal;
}

/** A listing this short is always worth its round trips. */
const PAGES_WITHOUT_ASKING = 10;
/** A guess, which also has the workers started by the time that the first page arrives. */
const CONNECTIONS_DURING_LISTING = 32;

export async function openEnds(job: Job, from: string, to: string, options: MirrorOptions): Promise<Ends> {
  const { filter, followSymlinks, move, skipDotFiles, pattern, listed } = options;
  checkDirection(from, to);
  if (!isS3Uri(from)) {
    // A move through a linked directory would remove files outside the tree.
    const symlinks = !followSymlinks ? 'ignore' : move ? 'files' : 'follow';
    const prefix = parseS3Uri(to);
    const source = await Folder.open(from, { filter, symlinks, skipDotFiles }, 'source', options.allowEmptySource);
    if (source.onlyName && options.delete)
      throw invalid(`--delete needs a directory as the source, and ${quote(from)} is a file`);
    if (source.onlyName && listed)
      throw invalid(`--files-from needs a directory as the source, and ${quote(from)} is a file`);
    source.listed = listed;
    if (options.delete) await source.watchMounts();
    return { source, target: new Prefix(prefix, { onlyName: source.onlyName }) };
  }
  const source = new Prefix(parseS3Uri(from), { filter, isSource: true, pattern, listed });
  if (!isS3Uri(to)) return { source, target: await Folder.open(to, { filter, symlinks: 'list' }, 'destination', true) };
  const target = new Prefix(parseS3Uri(to));
  if (options.compare) await checkAreTwoPlaces(job, source.name, target.name);
  if (!source.overlaps(target)) return { source, target };
  const overlap = `the source ${source.name} and the destination ${target.name} overlap`;
  if (!job.spec.source) throw invalid(overlap);
  // Equal prefixes are safe in one store too: nothing is extra, and a move keeps an object that its copy has rewritten.
  if (source.base.key !== target.base.key && (await mayBeOneStore(job, source.base)))
    throw invalid(`${overlap}, and their two endpoints may be one store`);
  return { source, target };
}

class Mirror {
  readonly #job: Job;
  readonly #ends: Ends;
  readonly #options: MirrorOptions;
  readonly #pairs: Pairs;
  readonly #pruning: Pruning | undefined;
  readonly #planner: Planner | undefined;
  readonly #sweeps: Promise<void>[] = [];
  #counted: AsyncGenerator<Item> | undefined;
  #pages = 0;
  #files = 0;

  constructor(job: Job, ends: Ends, options: MirrorOptions) {
    this.#job = job;
    this.#ends = ends;
    this.#options = options;
    this.#pairs = new Pairs(ends.source, ends.target, options);
    this.#pruning = options.delete ? new Pruning(ends, this.#pairs, options) : undefined;
    if (!options.compare) return;
    const like = ends.source instanceof Folder && !options.maxFiles ? ends.source.list() : undefined;
    const onDisorder = () => this.#planner?.distrust();
    this.#planner = new Planner(ends.target.list(job, { onPage: this.#onPage, onDisorder, like }), this.#onExtra);
  }

  async run(): Promise<void> {
    const { source, target } = this.#ends;
    const { filesAtOnce = Infinity, dryRun, move, stop } = this.#options;
    const job = this.#job;
    if (!dryRun) this.#openAhead(CONNECTIONS_DURING_LISTING);
    const atOnce = Math.min(filesAtOnce, job.itemsAtOnce);
    const goThrough = (pass?: Pass) =>
      forEachConcurrently(this.#sourceItems(pass), atOnce, job.signal, async (item, signal) => {
        const event = await this.#handle(job.under(signal), item);
        if (event?.status === 'moved' && !dryRun) pass?.removed(this.#keyOf(item));
      });
    await (source instanceof Prefix && move
      ? untilUncovered(job.atSource, source.base.bucket, goThrough)
      : goThrough());
    if (stop?.aborted) return;
    if (source instanceof Prefix && !source.hasObjects) await this.#checkMayBeEmpty(source);
    if (target instanceof Folder && source instanceof Prefix && source.hasObjects && !dryRun) await target.make();
    // With no files to wait for it, a missing bucket would otherwise go unnoticed.
    await this.#planner?.finish(this.#pruning !== undefined);
    await Promise.all(this.#sweeps);
    await this.#pruning?.run(job, this.#planner?.doubt);
  }

  async close(): Promise<void> {
    await this.#planner?.close();
    await this.#counted?.return(undefined);
    this.#pruning?.close();
  }

  async #checkMayBeEmpty({ base, pattern, name }: Prefix): Promise<void> {
    if (pattern) throw noMatch({ ...base, key: pattern.key });
    await checkNotCovered(this.#job.atSource, base);
    const hint = wildcardHint(base.key, 'use --include, cp, or mv --glob');
    if (!hint && (base.key === '' || this.#options.allowEmptySource)) return;
    throw this.#pruning && !hint ? emptySource(name) : invalid(`no objects under ${name}${hint}`);
  }

  async *#sourceItems(pass: Pass | undefined): AsyncGenerator<Item> {
    const { maxFiles = Infinity, stop } = this.#options;
    for await (const item of this.#ends.source.list(this.#job, { onLongReply: this.#expectMany })) {
      if (stop?.aborted || (!item.skipped && !item.error && ++this.#files > maxFiles)) return;
      if (pass?.takes(this.#keyOf(item)) !== false) yield item;
    }
  }

  #keyOf({ relative }: Item): string {
    return (this.#ends.source as Prefix).base.key + relative;
  }

  async #handle(job: Job, item: Item): Promise<FileEvent | undefined> {
    const isFile = !item.skipped && !item.error;
    const counterpart = isFile ? this.#planner?.seek(item.relative) : undefined;
    const event = await this.#pairs.settle(job, item, counterpart ?? 'absent');
    // A failed listing ends the run, rather than failing each file.
    await counterpart;
    const isSettled = (await this.#pruning?.follow(item, event)) ?? true;
    if (event && isSettled) await this.#options.report(event);
    return event;
  }

  readonly #onExtra = (item: Item): void => {
    const { target } = this.#ends;
    if (target instanceof Folder && isPartial(item.relative) && !this.#options.dryRun)
      this.#sweeps.push(removeIfAbandoned(target.nameOf(item.relative)));
    this.#pruning?.addExtra(item);
  };

  /** The handshakes then overlap the rest of the source's first page. */
  readonly #expectMany = (): void => {
    const { dryRun, compare } = this.#options;
    const mayCopyAll = !dryRun && (!compare || this.#planner?.isEmpty);
    if (mayCopyAll && this.#files === 0) this.#openAhead(this.#job.itemsAtOnce);
  };

  /** An upload's own files tell how many it needs. */
  #openAhead(connections: number): void {
    const { source, target } = this.#ends;
    if (source instanceof Prefix) this.#job.atSource.openAhead(source.base.bucket, connections);
    if (target instanceof Prefix && this.#job.spec.source) this.#job.openAhead(target.base.bucket, connections);
  }

  /** A page takes a round trip, as does a wave of HEADs: a few files are not worth listing a huge prefix for. */
  readonly #onPage = async (): Promise<void> => {
    if (this.#pruning || this.#pairs.direction !== 'up' || ++this.#pages <= PAGES_WITHOUT_ASKING) return;
    this.#counted ??= this.#ends.source.list(this.#job);
    for (let file = 0; file < this.#job.itemsAtOnce; file++)
      if ((await this.#counted.next()).done) throw NOT_WORTH_LISTING;
  };
}

/** Reports each file. Throws only for what stops the whole run. */
export function mirror(parent: Job, ends: Ends, options: MirrorOptions): Promise<void> {
  return withController([parent.signal], async (controller) => {
    const run = new Mirror(parent.under(controller.signal), ends, options);
    await run.run().finally(() => {
      controller.abort();
      return run.close();
    });
  });
}
