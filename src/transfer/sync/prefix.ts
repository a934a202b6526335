import {
  asDirectory,
  formatS3Uri,
  MAX_KEY_BYTES,
  mayBeOneBucket,
  nameOf,
  type S3Location,
} from '../../config/syntax/s3-uri.js';
import { quote } from '../../errors.js';
import type { KeyPattern } from '../../files/filter/key-pattern.js';
import type { Selection } from '../../files/filter/styles.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { lookUp } from '../objects/describe.js';
import { deleteObjects, oneByOne } from '../objects/gate.js';
import { firstObject, listObjects } from '../objects/listing.js';
import { listInStretches, STRETCHES } from '../objects/split-listing.js';
import { listMatching } from '../objects/wildcards.js';
import { failedAlone } from '../report.js';
import { NothingDeleted } from './deletions.js';
import { listedItems } from './listed.js';
import type { Item, ListHints, Removal, Storage, Verdict } from './storage.js';
import { StoredObject } from './stored-object.js';

interface Options {
  filter?: Selection;
  onlyName?: string;
  isSource?: boolean;
  /** Only what matches this is listed, or only these names. */
  pattern?: KeyPattern;
  listed?: readonly string[];
}

async function* everyNthKey(items: AsyncIterable<Item>, base: string): AsyncGenerator<string> {
  let count = 0;
  for await (const { relative, skipped, error } of items) {
    if (!skipped && !error && ++count % STRETCHES.keys === 0) yield base + relative;
  }
}

/** The objects under a prefix, taken as a directory. A source may be in another store than the job's own. */
export class Prefix implements Storage<StoredObject> {
  readonly base: S3Location;
  /** Whether a listing has met any object, taken or not. */
  hasObjects = false;
  readonly #filter: Selection | undefined;
  readonly #onlyName: string;
  readonly #isSource: boolean;
  readonly pattern: KeyPattern | undefined;
  readonly #listed: readonly string[] | undefined;

  /** With `onlyName`, the listing is narrowed to the keys that start with that. */
  constructor({ bucket, key }: S3Location, { filter, onlyName = '', isSource = false, pattern, listed }: Options = {}) {
    this.pattern = pattern;
    this.#listed = listed;
    this.#isSource = isSource;
    this.base = { bucket, key: pattern?.base ?? asDirectory(key) };
    this.#filter = filter;
    this.#onlyName = onlyName;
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

  overlaps({ base: other }: Prefix): boolean {
    const { bucket, key } = this.base;
    if (this.pattern?.isOneLevel && key !== other.key) return false;
    if (!key.startsWith(other.key) && !other.key.startsWith(key)) return false;
    if (nameOf({ bucket, key }) === nameOf({ bucket: other.bucket, key })) return true;
    // Equal prefixes do no harm: each object would only be copied onto itself.
    return key !== other.key && mayBeOneBucket(this.base, other);
  }

  /** A listing may be stale, and MinIO's leaves out all under `a/` while an object `a` exists. */
  async lookFor(job: Job, relative: string): Promise<Verdict> {
    const location = this.locationOf(relative);
    if (Buffer.byteLength(location.key) > MAX_KEY_BYTES) return 'absent';
    try {
      return (await lookUp(this.#within(job), location)) ? 'present' : 'absent';
    } catch (thrown) {
      const { error } = failedAlone(job.signal, thrown);
      const doubt = `${quote(this.nameOf(relative))} could not be looked for: ${error.message}`;
      if (error.retryable) throw new NothingDeleted(doubt);
      return { doubt };
    }
  }

  async mayBeOne(job: Job, ...relatives: [string, string]): Promise<boolean> {
    const isListed = async (location: S3Location) =>
      (await firstObject(this.#within(job), location))?.key === location.key;
    return (await Promise.all(relatives.map((relative) => isListed(this.locationOf(relative))))).includes(false);
  }

  async *list(job: Job, hints: ListHints = {}): AsyncGenerator<Item> {
    if (this.#listed) {
      this.hasObjects = true;
      return yield* listedItems(this.name, this.#listed, this.#filter?.takes ?? (() => true));
    }
    for await (const { key, size, etag, modified } of this.#objects(this.#within(job), hints)) {
      this.hasObjects = true;
      const relative = key.slice(this.base.key.length);
      if (relative === '' || this.#filter?.takes(relative) === false) continue;
      yield { relative, facts: { size, etag, modified: Number(modified ?? 0) / 1000 } };
    }
  }

  #within(job: Job): Job {
    return this.#isSource ? job.atSource : job;
  }

  async *#objects(job: Job, { like, ...hooks }: ListHints): AsyncGenerator<ListedObject> {
    if (this.pattern) return yield* listMatching(job, this.base.bucket, this.pattern);
    const prefix = this.locationOf(this.#onlyName);
    if (!like) return yield* listObjects(job, prefix, hooks);
    const boundaries = everyNthKey(like, this.base.key);
    try {
      yield* listInStretches(job, prefix, boundaries, hooks);
    } finally {
      await boundaries.return(undefined);
    }
  }

  subject(job: Job, { relative, facts }: Item): StoredObject {
    return new StoredObject(this.#within(job), this.locationOf(relative), facts);
  }

  remove(job: Job, relatives: Iterable<string>, { mayGo, done }: Removal): Promise<void> {
    const locations = function* (this: Prefix) {
      for (const relative of relatives) yield { ...this.locationOf(relative), relative };
    };
    return deleteObjects(
      job,
      locations.call(this),
      ({ relative }, error) => done(relative, error),
      oneByOne((piece, { relative }) => mayGo(piece, relative)),
    );
  }
}
