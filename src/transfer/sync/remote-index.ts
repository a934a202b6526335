import type { S3Location } from '../../config/s3-uri.js';
import { StoreError } from '../../errors.js';
import type { Tree } from '../../files/walk.js';
import type { Job } from '../engine/job.js';
import { listPages } from '../objects/listing.js';
import { BloomFilter } from './bloom-filter.js';

/** A listing this short is always worth its round trips. */
const PAGES_WITHOUT_ASKING = 10;

/** Learns from a listing which keys are surely absent, so that those need no HEAD. */
export class RemoteIndex {
  /** Rejects if the listing fails for any reason but a denial. */
  readonly settled: Promise<void>;
  /** Settles with the first page, or like `settled`. */
  readonly firstAnswer: Promise<void>;
  readonly #listed = new BloomFilter();
  #state: 'listing' | 'whole' | 'partial' = 'listing';
  readonly #waiting: { size: number; wake(): void }[] = [];

  constructor(job: Job, prefix: S3Location, tree: Tree) {
    this.settled = this.#list(job, prefix, tree).finally(() => this.#wake());
    const firstWake = this.#nextPage(0);
    this.firstAnswer = firstWake.then(() => (this.#state === 'listing' ? undefined : this.settled));
    for (const promise of [this.settled, this.firstAnswer]) promise.catch(() => {});
  }

  async mayHave(key: string, size: number): Promise<boolean> {
    while (!this.#listed.mayHave(key)) {
      if (this.#state !== 'listing') return this.settled.then(() => this.#state === 'partial');
      await this.#nextPage(size);
    }
    return true;
  }

  #nextPage(size: number): Promise<void> {
    return new Promise((wake) => this.#waiting.push({ size, wake }));
  }

  /** The largest files first, since they end last. */
  #wake(): void {
    for (const { wake } of this.#waiting.splice(0).sort((a, b) => b.size - a.size)) wake();
  }

  async #list(job: Job, prefix: S3Location, tree: Tree): Promise<void> {
    const localFiles = tree.entries();
    let pages = 0;
    try {
      for await (const { objects } of listPages(job, prefix)) {
        for (const { key } of objects) this.#listed.add(key);
        this.#wake();
        if (++pages <= PAGES_WITHOUT_ASKING) continue;
        // A page takes a round trip, as does a wave of HEADs: a few files are not worth listing a huge prefix for.
        for (let file = 0; file < job.itemsAtOnce; file++) if ((await localFiles.next()).done) return;
      }
      this.#state = 'whole';
    } catch (error) {
      if (!(error instanceof StoreError && ['AccessDenied', 'Forbidden', 'NotImplemented'].includes(error.storeCode)))
        throw error;
    } finally {
      if (this.#state === 'listing') this.#state = 'partial';
      await localFiles.return(undefined);
    }
  }
}
