import { isIP } from 'node:net';
import type { EngineOptions } from '../../config/engine-options.js';
import { encodeKey } from '../../config/syntax/s3-uri.js';
import { withoutBrackets } from '../../config/syntax/values.js';
import type { Keyring } from '../../credentials/keyring.js';
import { StoreError, throwIfAborted } from '../../errors.js';
import type { SendOptions } from '../../scheduler/calls.js';
import type { Observer } from '../../scheduler/host.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { Threads } from '../../scheduler/threads/threads.js';
import type { Target } from '../../worker/messages.js';
import { sendSigned } from './signed.js';

const MAX_REMEMBERED = 1000;

/** A name that cannot be a host's, or that a wildcard certificate would not cover, goes in the path. */
function underEndpoint({ endpoint = '', addressing }: EngineOptions, region: string, bucket = ''): Target {
  const url = addressing === 'virtual' ? new URL(endpoint) : undefined;
  const suitsHost =
    url?.protocol === 'https:' ? /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/ : /^[a-z\d]([a-z\d.-]{0,61}[a-z\d])?$/;
  if (!url || isIP(withoutBrackets(url.hostname)) || !suitsHost.test(bucket) || bucket.includes('..'))
    return { url: `${endpoint}/${encodeKey(bucket)}`, region };
  return { url: endpoint.replace('://', `://${bucket}.`), region };
}

interface Parts {
  options: EngineOptions;
  host: Threads;
  scheduler: Scheduler;
  keyring: Keyring;
  observer: Observer;
}

/** Where each bucket is: under the endpoint, or on AWS in the bucket's own region. */
export class Buckets {
  readonly #known = new Map<string, Promise<Target>>();

  constructor(private readonly engine: Parts) {}

  async locate(bucket: string | undefined, asker: SendOptions): Promise<Target> {
    const { endpoint, region } = this.engine.options;
    const known = bucket && this.#known.get(bucket);
    if (endpoint && !known) return underEndpoint(this.engine.options, region, bucket);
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

  /** The URL that a bucket has under the endpoint. */
  urlOf(bucket: string): string {
    return underEndpoint(this.engine.options, this.engine.options.region, bucket).url;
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
    const {
      endpoint,
      addressing,
      awsVariant = { UseFIPS: false, UseDualStack: false, Accelerate: false },
    } = this.engine.options;
    if (endpoint) return underEndpoint(this.engine.options, region, bucket);
    return this.engine.host.workers.run('locateOnAws', {
      Bucket: bucket,
      Region: region,
      ForcePathStyle: addressing === 'path',
      ...awsVariant,
      Accelerate: Boolean(bucket) && awsVariant.Accelerate,
    });
  }

  /** AWS names the region in its answer even where it refuses the request. Asking first spares sending a body twice. */
  async #askAws(bucket: string, asker: SendOptions): Promise<Target> {
    const target = await this.#targetIn(this.engine.options.region, bucket);
    try {
      await sendSigned(this.engine, { operation: 'HeadBucket', input: { Bucket: bucket }, target }, asker);
      return target;
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      return error.bucketRegion ? this.#targetIn(error.bucketRegion, bucket) : target;
    }
  }
}
