import { asDirectory, formatS3Uri, MAX_KEY_BYTES, type S3Location } from '../../config/syntax/s3-uri.js';
import { invalid, quote, S3ndError } from '../../errors.js';
import { TAKE_ALL } from '../../files/filter/filter.js';
import type { KeyPattern } from '../../files/filter/key-pattern.js';
import type { Selection } from '../../files/filter/styles.js';
import { Forecast } from '../../scheduler/core/queue/link-room.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job, Shared } from '../engine/job.js';
import { lookUp } from '../objects/describe.js';
import { deleteObjects, oneByOne } from '../objects/gate.js';
import { checkNotCovered, untilUncovered } from '../objects/hidden.js';
import { firstObject, listedOutOfOrder, listObjects } from '../objects/listing.js';
import { listInStretches, STRETCHES } from '../objects/split-listing.js';
import { countParts } from '../parts.js';
import { failedAlone } from '../report.js';
import { NothingDeleted } from '../tree/deletions.js';
import { listedItems } from '../tree/listed.js';
import type { Item, ListHints, Place, Removal, Verdict } from '../tree/place.js';
import { ObjectEntry } from './entry.js';
import { partSizeOf } from './sink.js';
import { listMatching, noMatch, wildcardHint } from './wildcards.js';

/** Which of the objects under a prefix are taken. */
export interface Choice {
  filter?: Selection;
  /** What the key stands for, if it has wildcards that are to be expanded. */
  pattern?: KeyPattern;
  /** If set, only these names are, and nothing is listed. */
  listed?: readonly string[];
  /** Narrows the listing to the names that start with it. */
  onlyName?: string;
  /** Whether the marker of the directory itself counts, under the empty name. */
  withOwnMarker?: boolean;
}

async function* everyNthKey(items: AsyncIterable<Item>, base: string): AsyncGenerator<string> {
  let count = 0;
  for await (const { relative, skipped, error } of items) {
    if (!skipped && !error && ++count % STRETCHES.keys === 0) yield base + relative;
  }
}

/** The objects under a prefix, taken as a directory, at the store of its own engine. */
export class Prefix implements Place<ObjectEntry> {
  readonly base: S3Location;
  /** Whether a listing has met any object, taken or not. */
  hasObjects = false;
  readonly #forecast = new Forecast();

  constructor(
    readonly engine: Shared,
    { bucket, key }: S3Location,
    readonly choice: Choice = {},
  ) {
    this.base = { bucket, key: choice.pattern?.base ?? asDirectory(key) };
  }

  get name(): string {
    return formatS3Uri(this.base);
  }

  locationOf(relative: string): S3Location {
    return { bucket: this.base.bucket, key: this.base.key + relative };
  }

  nameOf(relative: string): string {
    return this.name + relative;
  }

  entry(job: Job, { relative, facts }: Item): ObjectEntry {
    return new ObjectEntry(job.on(this.engine), this.locationOf(relative), facts);
  }

  /** A listing may be stale, and MinIO's leaves out all under `a/` while an object `a` exists. */
  async lookFor(job: Job, relative: string): Promise<Verdict> {
    const location = this.locationOf(relative);
    if (Buffer.byteLength(location.key) > MAX_KEY_BYTES) return 'absent';
    try {
      return (await lookUp(job.on(this.engine), location)) ? 'present' : 'absent';
    } catch (thrown) {
      const { error } = failedAlone(job.signal, thrown);
      const doubt = `${quote(this.nameOf(relative))} could not be looked for: ${error.message}`;
      if (error.retryable) throw new NothingDeleted(doubt);
      return { doubt, error: new S3ndError(error.code, `not deleted, since ${doubt}`, { cause: error }) };
    }
  }

  mayHaveUnder(job: Job, directory: string): Promise<boolean> {
    return firstObject(job.on(this.engine), this.locationOf(`${directory}/`)).then(Boolean, () => true);
  }

  async mayBeOne(job: Job, ...relatives: [string, string]): Promise<boolean> {
    const isListed = async (location: S3Location) =>
      (await firstObject(job.on(this.engine), location))?.key === location.key;
    return (await Promise.all(relatives.map((relative) => isListed(this.locationOf(relative))))).includes(false);
  }

  async *list(job: Job, hints: ListHints = {}): AsyncGenerator<Item> {
    const { listed, filter: { takes } = TAKE_ALL, withOwnMarker } = this.choice;
    if (listed) {
      this.hasObjects = true;
      return yield* listedItems(this.name, listed, takes);
    }
    for await (const { key, size, etag, modified, storageClass } of this.#objects(job.on(this.engine), hints)) {
      this.hasObjects = true;
      const relative = key.slice(this.base.key.length);
      if ((relative !== '' || withOwnMarker) && takes(relative))
        yield { relative, facts: { size, etag, storageClass, modified: Number(modified ?? 0) / 1000 } };
    }
  }

  drain(
    job: Job,
    hints: ListHints,
    take: (items: AsyncIterable<Item>, removed: (relative: string) => void) => Promise<void>,
  ): Promise<void> {
    if (this.choice.listed) return take(this.list(job), () => {});
    return untilUncovered(job.on(this.engine), this.base.bucket, ({ takes, removed }) => {
      async function* fresh(items: AsyncIterable<Item>) {
        for await (const item of items) if (takes(item.relative)) yield item;
      }
      return take(fresh(this.list(job, hints)), removed);
    });
  }

  async checkNotEmpty(job: Job, whenEmpty?: Error | false): Promise<void> {
    const { base, choice } = this;
    if (this.hasObjects) return;
    if (choice.pattern) throw noMatch({ ...base, key: choice.pattern.key });
    await checkNotCovered(job.on(this.engine), base);
    const hint = wildcardHint(base.key, 'use --include, cp, or mv --glob');
    if (!hint && (base.key === '' || whenEmpty === false)) return;
    throw (!hint && whenEmpty) || invalid(`no objects under ${this.name}${hint}`);
  }

  remove(job: Job, relatives: Iterable<string>, { mayGo, done }: Removal): Promise<void> {
    const locations = function* (this: Prefix) {
      for (const relative of relatives) yield { ...this.locationOf(relative), relative };
    };
    const look = oneByOne<S3Location & { relative: string }>((piece, { relative }) => mayGo(piece, relative));
    return deleteObjects(job, locations.call(this), ({ relative }, error) => done(relative, error), look);
  }

  openAhead(job: Job, connections: number): void {
    job.on(this.engine).openAhead(this.base.bucket, connections);
  }

  expect(job: Job, size: number): void {
    const [opened, partSize] = [this.#forecast.connections, partSizeOf(job, size)];
    const { connections } = this.#forecast.add(Math.min(size, partSize), countParts(size, partSize));
    // One more is for the listing itself.
    if (connections > opened && opened < job.engine.options.maxConnections) this.openAhead(job, connections + 1);
  }

  async *#objects(job: Job, { like, range, ...hooks }: ListHints): AsyncGenerator<ListedObject> {
    const { pattern, onlyName = '' } = this.choice;
    if (pattern) return yield* listMatching(job, this.base.bucket, pattern);
    const prefix = this.locationOf(onlyName);
    if (range) {
      const [after, last] = [range.after, range.last].map((name) => (name === undefined ? name : this.base.key + name));
      const onDisorder =
        hooks.onDisorder ??
        (() => {
          throw listedOutOfOrder(this.name);
        });
      return yield* listObjects(job, prefix, { ...hooks, onDisorder }, { after, last });
    }
    if (!like || !(await job.isFar(this.base.bucket))) return yield* listObjects(job, prefix, hooks);
    const boundaries = everyNthKey(like, this.base.key);
    try {
      yield* listInStretches(job, prefix, boundaries, hooks);
    } finally {
      await boundaries.return(undefined);
    }
  }
}
