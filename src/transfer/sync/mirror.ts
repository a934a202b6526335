// Copies, moves or syncs a tree, in any direction.
import type { Signal } from '../../abort.js';
import { isS3Uri, parseS3Uri } from '../../config/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { isPartial, removeIfAbandoned } from '../../files/partial-files.js';
import type { WalkOptions } from '../../files/walk.js';
import { checkDirection } from '../copy/copy-named.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { type DeleteOptions, Deletions, emptySource, NothingDeleted } from './deletions.js';
import { Folder } from './folder.js';
import { type PairOptions, Pairs } from './pair.js';
import { NOT_WORTH_LISTING, Planner } from './planner.js';
import { Prefix } from './prefix.js';
import type { Item, Storage } from './storage.js';

export interface MirrorOptions extends PairOptions, DeleteOptions, Pick<WalkOptions, 'skipDotFiles' | 'onDirectory'> {
  followSymlinks: boolean;
  delete?: boolean;
  allowEmptySource?: boolean;
  filesAtOnce?: number;
  maxFiles?: number;
  /** Once this aborts, what is running finishes and nothing else is begun. */
  stop?: Signal;
}

export interface Ends {
  source: Storage;
  target: Storage;
}

/** A listing this short is always worth its round trips. */
const PAGES_WITHOUT_ASKING = 10;
/** A guess, which also has the workers started by the time that the first page arrives. */
const CONNECTIONS_DURING_LISTING = 32;
const MOST_TO_RETRY = 1000;

export async function openEnds(from: string, to: string, options: MirrorOptions): Promise<Ends> {
  const { filter, followSymlinks, move, skipDotFiles, onDirectory } = options;
  checkDirection(from, to);
  if (!isS3Uri(from)) {
    // A move through a linked directory would remove files outside the tree.
    const symlinks = !followSymlinks ? 'ignore' : move ? 'files' : 'follow';
    const prefix = parseS3Uri(to);
    const source = await Folder.open(
      from,
      { filter, symlinks, skipDotFiles, onDirectory },
      'source',
      options.allowEmptySource,
    );
    if (source.onlyName && options.delete)
      throw invalid(`--delete needs a directory as the source, and ${quote(from)} is a file`);
    return { source, target: new Prefix(prefix, undefined, source.onlyName) };
  }
  const source = new Prefix(parseS3Uri(from), filter);
  if (!isS3Uri(to)) return { source, target: await Folder.open(to, { filter, symlinks: 'list' }, 'destination', true) };
  const target = new Prefix(parseS3Uri(to));
  if (source.overlaps(target)) throw invalid(`the source ${source.name} and the destination ${target.name} overlap`);
  return { source, target };
}

class Mirror {
  readonly #job: Job;
  readonly #ends: Ends;
  readonly #options: MirrorOptions;
  readonly #pairs: Pairs;
  readonly #deletions: Deletions | undefined;
  readonly #planner: Planner | undefined;
  /** Downloads that may have failed for a file or a directory that is about to be deleted. */
  readonly #blocked: Item[] = [];
  /** The source's keys that stand for directories. */
  readonly #markers: Item[] = [];
  readonly #sweeps: Promise<void>[] = [];
  #counted: AsyncGenerator<Item> | undefined;
  #pages = 0;
  #files = 0;
  #doubt: string | undefined;

  constructor(job: Job, ends: Ends, options: MirrorOptions) {
    this.#job = job;
    this.#ends = ends;
    this.#options = options;
    this.#pairs = new Pairs(ends.source, ends.target, options);
    this.#deletions = options.delete ? new Deletions(ends.target, options) : undefined;
    if (!options.compare) return;
    const like = ends.source instanceof Folder && !options.maxFiles ? ends.source.list() : undefined;
    this.#planner = new Planner(ends.target.list(job, { onPage: this.#onPage, like }), this.#onExtra);
  }

  async run(): Promise<void> {
    const { source, target } = this.#ends;
    const { filesAtOnce = Infinity, dryRun, allowEmptySource, stop } = this.#options;
    const job = this.#job;
    if (source instanceof Prefix && !dryRun) job.openAhead(source.base.bucket, CONNECTIONS_DURING_LISTING);
    await forEachConcurrently(this.#sourceItems(), Math.min(filesAtOnce, job.itemsAtOnce), job.signal, (item, signal) =>
      this.#handle(job.under(signal), item),
    );
    if (stop?.aborted) return;
    if (source instanceof Prefix && !source.hasObjects && source.base.key !== '' && !allowEmptySource) {
      throw this.#deletions ? emptySource(source.name) : invalid(`no objects under ${source.name}`);
    }
    if (target instanceof Folder && source instanceof Prefix && source.hasObjects && !dryRun) await target.make();
    // With no files to wait for it, a missing bucket would otherwise go unnoticed.
    await this.#planner?.finish(this.#deletions !== undefined);
    await Promise.all(this.#sweeps);
    if (this.#deletions) await this.#delete(this.#deletions).finally(() => this.#retryBlocked());
  }

  async close(): Promise<void> {
    await this.#planner?.close();
    await this.#counted?.return(undefined);
    this.#deletions?.close();
  }

  async *#sourceItems(): AsyncGenerator<Item> {
    const { maxFiles = Infinity, stop } = this.#options;
    for await (const item of this.#ends.source.list(this.#job, { onLongReply: this.#expectMany })) {
      if (stop?.aborted || (!item.skipped && !item.error && ++this.#files > maxFiles)) return;
      yield item;
    }
  }

  async #handle(job: Job, item: Item): Promise<void> {
    const isFile = !item.skipped && !item.error;
    if (!isFile) this.#deletions?.keep(item.relative);
    if (item.hidesMore) this.#doubt ??= item.error?.message;
    const counterpart = isFile ? this.#planner?.seek(item.relative) : undefined;
    const event = await this.#pairs.settle(job, item, counterpart ?? 'absent');
    // A failed listing ends the run, rather than failing each file.
    await counterpart;
    const mayRetry = this.#deletions && this.#pairs.direction === 'down' && this.#blocked.length < MOST_TO_RETRY;
    if (mayRetry && event?.error?.code === 'FILE_ERROR') this.#blocked.push(item);
    else if (event) await this.#options.report(event);
    else if (mayRetry && this.#markers.length < MOST_TO_RETRY) this.#markers.push(item);
  }

  readonly #onExtra = (item: Item): void => {
    const { target } = this.#ends;
    if (target instanceof Folder && isPartial(item.relative) && !this.#options.dryRun)
      this.#sweeps.push(removeIfAbandoned(target.nameOf(item.relative)));
    this.#deletions?.add(item);
  };

  /** The handshakes then overlap the rest of the source's first page. */
  readonly #expectMany = (): void => {
    const { source } = this.#ends;
    const { dryRun, compare } = this.#options;
    const mayCopyAll = !dryRun && (!compare || this.#planner?.isEmpty);
    if (source instanceof Prefix && mayCopyAll && this.#files === 0)
      this.#job.openAhead(source.base.bucket, this.#job.itemsAtOnce);
  };

  /** A page takes a round trip, as does a wave of HEADs: a few files are not worth listing a huge prefix for. */
  readonly #onPage = async (): Promise<void> => {
    if (this.#deletions || this.#pairs.direction !== 'up' || ++this.#pages <= PAGES_WITHOUT_ASKING) return;
    this.#counted ??= this.#ends.source.list(this.#job);
    for (let file = 0; file < this.#job.itemsAtOnce; file++)
      if ((await this.#counted.next()).done) throw NOT_WORTH_LISTING;
  };

  async #delete(deletions: Deletions): Promise<void> {
    const { source } = this.#ends;
    const doubt = this.#doubt ?? this.#planner?.doubt;
    if (doubt) throw new NothingDeleted(`a listing is not whole: ${doubt}`);
    if (this.#files === 0 && !this.#options.allowEmptySource) throw emptySource(source.name);
    await deletions.carryOut(this.#job, async (relative) => source instanceof Folder && source.has(relative));
  }

  /** Deleting also removes the directories that it empties, so those that the source marks are made again. */
  async #retryBlocked(): Promise<void> {
    for (const item of [...this.#blocked, ...this.#markers]) {
      const event = await this.#pairs.settle(this.#job, item, 'absent');
      if (event) await this.#options.report(event);
    }
  }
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
