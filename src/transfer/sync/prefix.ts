import { asDirectory, formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import type { Selection } from '../../files/filter/styles.js';
import type { Job } from '../engine/job.js';
import { deleteObjects } from '../objects/delete.js';
import { listObjects } from '../objects/listing.js';
import type { Item, Storage } from './storage.js';
import { StoredObject } from './stored-object.js';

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

  async *list(job: Job, onPage?: () => Promise<void>): AsyncGenerator<Item> {
    for await (const { key, size, etag, modified } of listObjects(job, this.locationOf(this.#onlyName), onPage)) {
      this.hasObjects = true;
      const relative = key.slice(this.base.key.length);
      if (relative === '' || this.#filter?.takes(relative) === false) continue;
      yield { relative, facts: { size, etag, modified: Number(modified ?? 0) / 1000 } };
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
