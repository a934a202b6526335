import { checkLocalPath, isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { ifPossible } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';
import { Prefix } from '../bucket/prefix.js';
import type { Job } from '../engine/job.js';
import { listedOutOfOrder } from '../objects/listing.js';
import type { Place } from '../tree/place.js';
import type { ShardPlan } from '../tree/shard.js';
import { openFolder } from './names.js';
import { type Request, selectionOf } from './request.js';

// Cuts a tree into ranges of names with about equal work, so that each shard need list only its own.

/** The requests for a file take about as long as this many of its bytes. */
const WEIGHT_OF_A_FILE = MiB;
const MARKS = { perShard: 100, least: 10_000 };

/** Takes names in order, in bounded memory: it keeps marks at equal steps of weight, and doubles the step when it has too many. */
export class RangeCutter {
  #marks: { name: string; upTo: number }[] = [];
  #step = 0;
  #total = 0;

  constructor(private readonly shards: number) {}

  add(name: string, size: number): void {
    this.#total += size + WEIGHT_OF_A_FILE;
    this.#mark({ name, upTo: this.#total });
    const room = Math.min(Math.max(MARKS.perShard * this.shards, MARKS.least), MARKS.perShard * MARKS.least);
    if (this.#marks.length <= 2 * room) return;
    this.#step = this.#total / room;
    for (const mark of this.#marks.splice(0)) this.#mark(mark);
  }

  get boundaries(): string[] {
    const marks = this.#marks;
    let at = 0;
    return Array.from({ length: this.shards - 1 }, (_, index) => {
      const missOf = (position: number) =>
        Math.abs((marks[position]?.upTo ?? Infinity) - (this.#total * (index + 1)) / this.shards);
      while (missOf(at + 1) < missOf(at)) at++;
      return marks[at]?.name ?? '';
    });
  }

  #mark(mark: { name: string; upTo: number }): void {
    if (mark.upTo - (this.#marks.at(-1)?.upTo ?? -Infinity) >= this.#step) this.#marks.push(mark);
  }
}

export async function planShards(job: Job, request: Request, shards: number): Promise<ShardPlan> {
  const [from = ''] = request.sources;
  const { filter, listed } = selectionOf(job, request, from);
  const source: Place = isS3Uri(from)
    ? new Prefix(job.engine, parseS3Uri(from), { filter, listed })
    : await openFolder(job, checkLocalPath(from), { filter, listed });
  const cutter = new RangeCutter(shards);
  let previous = '';
  for await (const item of source.list(job)) {
    const { relative, skipped, error, hidesMore } = item;
    if (hidesMore) throw error;
    if (skipped || error) continue;
    if (compareKeys(relative, previous) < 0) throw listedOutOfOrder(source.name);
    previous = relative;
    const facts =
      item.facts ??
      (source.isFreeToList
        ? await ifPossible(() =>
            source
              .entry(job, item)
              .facts()
              .catch(() => undefined),
          )
        : undefined);
    cutter.add(relative, facts?.size ?? 0);
  }
  await source.checkNotEmpty?.(job);
  return { version: 1, boundaries: cutter.boundaries };
}
