import type { EngineOptions } from '../../config/engine-options.js';
import { encodeKey } from '../../config/s3-uri.js';
import { StoreError, throwIfAborted } from '../../errors.js';
import type { SendOptions } from '../../scheduler/attempts/send-options.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { Target } from '../../worker/messages.js';

const MAX_REMEMBERED = 1000;

const underEndpoint = (endpoint: string, region: string, bucket = ''): Target => ({
  url: `${endpoint}/${encodeKey(bucket)}`,
  region,
});

/** Where each bucket is: under the endpoint, or on AWS in the bucket's own region. */
export class Buckets {
  readonly #options: EngineOptions;
  readonly #scheduler: Scheduler;
  readonly #known = new Map<string, Promise<Target>>();

  constructor(options: EngineOptions, scheduler: Scheduler) {
    this.#options = options;
    this.#scheduler = scheduler;
  }

  async locate(bucket: string | undefined, asker: SendOptions): Promise<Target> {
    const { endpoint, region } = this.#options;
    const known = bucket && this.#known.get(bucket);
    if (endpoint && !known) return underEndpoint(endpoint, region, bucket);
    if (!bucket) return this.#targetIn(region, bucket);
    try {
      return await (known || this.#remember(bucket, this.#askAws(bucket, asker)));
    } catch (error) {
      throwIfAborted(asker.signal);
      // Another job began this look-up, which may have failed only because that job was aborted.
      if (known) return this.locate(bucket, asker);
      throw error;
    }
  }

  moveTo(bucket: string, region: string): Promise<Target> {
    return this.#remember(bucket, this.#targetIn(region, bucket));
  }

  #remember(bucket: string, target: Promise<Target>): Promise<Target> {
    if (this.#known.size >= MAX_REMEMBERED) this.#known.clear();
    this.#known.set(bucket, target);
    target.catch(() => this.#known.delete(bucket));
    return target;
  }

  async #targetIn(region: string, bucket: string | undefined): Promise<Target> {
    const { endpoint } = this.#options;
    if (endpoint) return underEndpoint(endpoint, region, bucket);
    return this.#scheduler.run('locateOnAws', { bucket, region });
  }

  /** AWS names the region in its answer even where it refuses the request. Asking first spares sending a body twice. */
  async #askAws(bucket: string, asker: SendOptions): Promise<Target> {
    const target = await this.#targetIn(this.#options.region, bucket);
    try {
      await this.#scheduler.send({ operation: 'HeadBucket', input: { Bucket: bucket }, target }, asker);
      return target;
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      return error.bucketRegion ? this.#targetIn(error.bucketRegion, bucket) : target;
    }
  }
}
