// The --delete of one sync: it follows the transfers, and deletes after them if nothing stands against that.

import { wayTo } from '../../files/tree/mounts.js';
import { Spool } from '../../files/tree/spool.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import type { Facts } from '../move/ends.js';
import type { FileEvent } from '../report.js';
import { type DeleteOptions, Deletions, emptySource, failedTransfer, NothingDeleted } from './deletions.js';
import { hasAnyFile } from './merge.js';
import type { Pairs } from './pair.js';
import type { Ends, Item } from './place.js';

export interface PruneOptions extends DeleteOptions {
  /** Gets the names that the source seems to lack, in place of their deletion. It must wait for failures itself. */
  handOver?(relative: string): void;
}

/** Keys that stand for directories. Hadoop writes the second kind. */
const isMarker = (relative: string) => relative.endsWith('/') || relative.endsWith('_$folder$');

type Later = Spool<{ key: string; facts?: Facts }>;

export class Pruning {
  readonly #deletions: Deletions;
  /** Downloads that wait for a file or a directory to go, and those obstacles. */
  readonly #blocked: Later = new Spool();
  readonly #obstacles = new Set<string>();
  /** Deleting also removes the directories that it empties, so those that the source marks are made again. */
  readonly #markers: Later = new Spool();
  #hasRealFile = false;
  #doubt: string | undefined;
  #failed: string | undefined;

  constructor(
    private readonly ends: Ends,
    private readonly settlePair: Pairs['settle'],
    private readonly options: PruneOptions,
  ) {
    this.#deletions = new Deletions(ends, options);
  }

  addExtra({ relative, skipped }: Item): void {
    if (!skipped) this.#deletions.add(relative);
  }

  /** Takes note of what became of one of the source's items. Returns false if it is to be tried again, not reported. */
  async follow({ relative, facts, ...item }: Item, event: FileEvent | undefined): Promise<boolean> {
    const { target } = this.ends;
    const hasDirectories = target.obstacleTo !== undefined;
    if (item.hidesMore) this.#doubt ??= item.error?.message;
    if (!item.skipped && !item.error) {
      this.#hasRealFile ||= !isMarker(relative);
      if (event?.status !== 'matched' && (hasDirectories || !this.options.dryRun)) this.#deletions.protect(relative);
    }
    if (hasDirectories && !event) this.#markers.add({ key: relative, facts });
    const obstacle = event?.error?.code === 'FILE_ERROR' ? await target.obstacleTo?.(relative) : undefined;
    if (obstacle === undefined) {
      if (event?.error) this.#failed ??= this.ends.source.nameOf(relative);
      return true;
    }
    this.#obstacles.add(obstacle);
    this.#blocked.add({ key: relative, facts });
    return false;
  }

  /** `doubt` is why the destination's listing may not be whole. */
  async run(job: Job, doubt: string | undefined): Promise<void> {
    const deletions = this.#deletions;
    const { handOver } = this.options;
    const isObstacle = (relative: string) => wayTo(relative).some((name) => this.#obstacles.has(name));
    try {
      if (this.options.shard && !this.options.allowEmptySource)
        this.#hasRealFile ||= await hasAnyFile(job, this.ends.source, ({ relative }) => !isMarker(relative));
      this.#checkListings(handOver ? doubt : (this.#doubt ?? doubt));
      if (!handOver) this.#checkTransfers();
      await deletions.prove(job);
      if (handOver) for (const relative of deletions.candidates()) handOver(relative);
      else if (this.#blocked.size > 0) await this.#clearWay(job, deletions.proven(isObstacle));
    } finally {
      await this.#settle(job, this.#blocked);
    }
    if (handOver) return;
    this.#checkTransfers('only what was in the way of a download');
    await deletions.carryOut(
      job,
      deletions.proven((relative) => !isObstacle(relative)),
    );
    await this.#settle(job, this.#markers);
  }

  close(): void {
    for (const holder of [this.#deletions, this.#blocked, this.#markers]) holder.close();
  }

  #checkListings(doubt: string | undefined): void {
    if (doubt) throw new NothingDeleted(`a listing is not whole: ${doubt}`);
    if (!this.#hasRealFile && !this.options.allowEmptySource) throw emptySource(this.ends.source.name);
  }

  #checkTransfers(deleted?: string): void {
    if (this.#failed !== undefined && !this.options.ignoreErrors) throw failedTransfer(this.#failed, deleted);
  }

  async #clearWay(job: Job, inTheWay: Iterable<string>): Promise<void> {
    await this.#deletions.carryOut(job, inTheWay);
    for (const obstacle of this.#obstacles) await this.ends.target.removeIfHollow?.(obstacle);
  }

  #settle(job: Job, items: Later): Promise<void> {
    return forEachConcurrently(items.sorted(), job.limit(), job.signal, async ({ key, facts }, signal) => {
      const event = await this.settlePair(job.under(signal), { relative: key, facts }, 'absent');
      if (event?.error) this.#failed ??= this.ends.source.nameOf(key);
      if (event) await this.options.report(event);
    });
  }
}
