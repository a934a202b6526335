import { asDirectory, formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import type { Selection } from '../../files/filter/styles.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { deleteObjects } from '../objects/delete.js';
import { listObjects } from '../objects/listing.js';
import { listInStretches, STRETCHES } from '../objects/split-listing.js';
import type { Item, ListHints, Storage } from './storage.js';
import { StoredObject } from './stored-object.js';

async function* everyNthKey(items: AsyncIterable<Item>, base: string): AsyncGenerator<string> {
  let count = 0;
  for await (const { relative, skipped, error } of items) {
    if (!skipped && !error && ++count % STRETCHES.keys === 0) yield base + relative;
  }
}

/** The objects under a prefix, taken as a directory. */
export class Prefix implements Storage<StoredObject> {
  readonly base: S3Location;
  /** Whether a listing has met any object, taken or not. */
  hasObjects = false;
  readonly #filter: Selection | undefined;
  readonly #onlyName: string;

  /** With `onlyName`, the listing is narrowed to the keys that start with that. */
  constructor({ bucket, key }: S3Location, filter?: Selection, onlyName = '') {
    this.base = { bucket, key: asDirectory(key) };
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
    return bucket === other.bucket && (key.startsWith(other.key) || other.key.startsWith(key));
  }

  async *list(job: Job, hints: ListHints = {}): AsyncGenerator<Item> {
    for await (const { key, size, etag, modified } of this.#objects(job, hints)) {
      this.hasObjects = true;
      const relative = key.slice(this.base.key.length);
      if (relative === '' || this.#filter?.takes(relative) === false) continue;
      yield { relative, facts: { size, etag, modified: Number(modified ?? 0) / 1000 } };
    }
  }

  async *#objects(job: Job, { like, ...hooks }: ListHints): AsyncGenerator<ListedObject> {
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
    return new StoredObject(job, this.locationOf(relative), facts);
  }

  remove(job: Job, relatives: Iterable<string>, done: (relative: string, error?: Error) => unknown): Promise<void> {
    const locations = function* (this: Prefix) {
      for (const relative of relatives) yield { ...this.locationOf(relative), relative };
    };
    return deleteObjects(job, locations.call(this), async ({ relative }, error) => void (await done(relative, error)));
  }
}
