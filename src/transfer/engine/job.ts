import type { Signal } from '../../abort.js';
import { type EngineOptions, longestWaitOf, type RateLimits, type RetryPolicy } from '../../config/engine-options.js';
import type { Store } from '../../config/stores.js';
import { bytesPerSecond, rateNow, Timetable } from '../../config/syntax/rates.js';
import { nameOf, type S3Location } from '../../config/syntax/s3-uri.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import type { Keyring } from '../../credentials/keyring.js';
import { naming, S3ndError, StoreError } from '../../errors.js';
import { type Body, noteRead, type ReplySink } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { Twins } from '../../files/tree/twins.js';
import { type SharedRate, sharedRate } from '../../files/write/rate-limit.js';
import type { Hold, SendOptions } from '../../scheduler/calls.js';
import { Caller, RANK, type Work } from '../../scheduler/core/queue/work.js';
import type { Observer } from '../../scheduler/host.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import { checkCanPace } from '../../scheduler/threads/socket-tuning.js';
import type { Threads } from '../../scheduler/threads/threads.js';
import type { Input, ListInput, ObjectInput, Operation, Output, S3Call } from '../../worker/messages.js';
import type { Blocks } from './blocks.js';
import type { Buckets } from './buckets.js';
import type { Limit } from './concurrently.js';
import { forEachConcurrently } from './concurrently.js';
import type { Janitor } from './janitor.js';
import type { PartPlanner } from './part-plan.js';
import { sendSigned } from './signed.js';

/** Follows a job's bytes. */
export interface Meter {
  expect(bytes: number): void;
  advance(bytes: number): void;
  /** Bytes that will be expected later. */
  foresee?(bytes: number): void;
  /** Expected bytes that turn out not to need moving. */
  skip(bytes: number): void;
}

/** Orders a job's writes among those of other jobs, where its keys were not known when it was asked for. */
export interface Precedence {
  wrote(location: S3Location): void;
  /** Whether a later job has written the key already. */
  isOverruled(location: S3Location): boolean;
}

export interface JobSpec {
  policy: RetryPolicy;
  settings?: TransferSettings;
  signal?: Signal;
  /** By default the job is a caller of its own, of normal priority. */
  work?: Work;
  /** The keys that it writes, once it holds them. */
  keys?: Hold[];
  /** By name, the keys that were claimed ahead of their writes. */
  reserved?: Map<string, Hold[]>;
  precedence?: Precedence;
  /** Its object must not appear before this resolves. If it never may, `signal` aborts. */
  after?: Promise<void>;
  meter?: Meter;
  /** What the user named. If it is given, even empty, each error says what it is about. The daemon's replies do that themselves. */
  subject?: string;
  /** Whether its errors name their store, as they must where a job has two. */
  namesStore?: boolean;
  /** Called with its number as each try of each request begins. */
  onTry?(tries: number): void;
  /** Called once a file's number of parts is known. */
  onPlanned?(parts: number): void;
  /** Called when the upload has failed, and only its clean-up is left. */
  onCleanUp?(): void;
}

/** What all the jobs of one engine share. */
export interface Shared {
  readonly options: EngineOptions;
  readonly scheduler: Scheduler;
  readonly keyring: Keyring;
  readonly buckets: Buckets;
  readonly blocks: Blocks;
  readonly downloadRate: SharedRate | undefined;
  readonly janitor: Janitor<Job>;
  readonly planner: PartPlanner;
  readonly host: Threads;
  readonly observer: Observer;
  warnOnce(message: string): void;
}

type Extras = Pick<S3Call, 'source' | 'sink' | 'hashesPayload'> &
  Pick<
    SendOptions,
    'prepare' | 'after' | 'finishOnceSent' | 'isStale' | 'onWire' | 'onOver' | 'onProgress' | 'onLongReply'
  >;

function subjectOf(input: object): string | undefined {
  const { Bucket, Key, Prefix, CopySource } = input as Partial<ObjectInput & ListInput>;
  const source = CopySource ? `s3:/${decodeURIComponent(CopySource)} -> ` : '';
  return Bucket && `${source}s3://${Bucket}/${Key ?? Prefix ?? ''}`;
}

/** What the user asked for: the settings, limits and signal that all its requests share. */
export class Job {
  readonly settings: TransferSettings;
  readonly work: Work;
  readonly #root: Job;
  #twins: Twins | undefined;
  #elsewhere: Map<Shared, Job> | undefined;
  readonly limits: (RateLimits & { downloadRate?: SharedRate }) | undefined;

  constructor(
    readonly engine: Shared,
    readonly spec: JobSpec,
    readonly signal: Signal,
    parent?: Job,
  ) {
    this.#root = parent ? parent.#root : this;
    this.settings = spec.settings ?? {};
    const { bwlimit, bwlimitTotal, concurrency } = this.settings;
    if (parent && bwlimit === parent.settings.bwlimit && bwlimitTotal === parent.settings.bwlimitTotal) {
      this.limits = parent.limits;
    } else if (bwlimit || bwlimitTotal) {
      checkCanPace(engine.host.tuning);
      const totalRate = bytesPerSecond(rateNow(bwlimitTotal));
      const downloadRate = bwlimitTotal ? sharedRate(totalRate) : undefined;
      this.limits = { streamRate: bytesPerSecond(bwlimit), totalRate, downloadRate };
    }
    this.work = spec.work ?? parent?.work ?? { caller: new Caller(concurrency), rank: RANK.normal };
  }

  /** What any request of the job is sent with. */
  get basics(): SendOptions {
    return { policy: this.spec.policy, work: this.work, signal: this.signal };
  }

  /** Guards the local files that any piece of the job writes. */
  get twins(): Twins {
    this.#root.#twins ??= new Twins();
    return this.#root.#twins;
  }

  /** The same job at another store, which has its own keys, connections and limits. Its bytes are not metered again. */
  on(engine: Shared): Job {
    if (engine === this.engine) return this;
    const root = this.#root;
    const { policy, settings, subject, namesStore } = root.spec;
    root.#elsewhere ??= new Map();
    const there =
      root.#elsewhere.get(engine) ?? new Job(engine, { policy, settings, subject, namesStore }, root.signal);
    root.#elsewhere.set(engine, there);
    return there.under(this.signal);
  }

  /** Items of a tree or a batch to work on at once. It may rise as the store's distance shows. */
  get itemsAtOnce(): number {
    let wanted = this.engine.scheduler.distance.requestsAtOnce;
    for (const { scheduler } of this.#root.#elsewhere?.keys() ?? [])
      wanted = Math.max(wanted, scheduler.distance.requestsAtOnce);
    return Math.min(this.settings.concurrency ?? wanted, this.engine.options.maxConnections);
  }

  /** Follows `itemsAtOnce`, as `adjust` changes it. */
  limit(adjust = (items: number) => items): Limit {
    return { now: () => adjust(this.itemsAtOnce), mayRise: this.engine.scheduler.distance.known };
  }

  /** A piece of this job, under a narrower signal and perhaps with further settings. */
  under(signal: Signal, settings?: TransferSettings): Job {
    const spec = settings ? { ...this.spec, settings: { ...this.settings, ...settings } } : this.spec;
    return new Job(this.engine, spec, signal, this);
  }

  /** The same job, with some of its terms changed. */
  with(changes: Partial<JobSpec>): Job {
    return new Job(this.engine, { ...this.spec, ...changes }, this.signal, this);
  }

  /** Joins the keys' lines now for writes that `work` will begin later, so that they count as accepted now. */
  async reserving<Result>(locations: S3Location[], work: (job: Job) => Promise<Result>): Promise<Result> {
    const reserved = new Map<string, Hold[]>();
    for (const location of locations) {
      const keys = reserved.get(nameOf(location)) ?? [];
      keys.push(this.#claimKey(location));
      reserved.set(nameOf(location), keys);
    }
    try {
      return await work(this.with({ reserved }));
    } finally {
      for (const key of [...reserved.values()].flat()) key.release();
    }
  }

  /** Runs `write` once all earlier writes of its keys are over. It joins their lines at once. */
  async writing<Result>(locations: S3Location[], write: (job: Job) => Promise<Result>): Promise<Result> {
    const byName = new Map<string, Hold>();
    for (const location of locations) {
      const name = nameOf(location);
      const key = this.#claimKey(location);
      // A key that is named twice must not wait for itself.
      if (byName.has(name)) key.release();
      else byName.set(name, key);
    }
    const keys = [...byName.values()];
    try {
      for (const key of keys) if (key.state !== 'held') await key.granted(this.signal);
      const result = await write(this.with({ keys }));
      for (const location of locations) this.spec.precedence?.wrote(location);
      return result;
    } finally {
      for (const key of keys) key.release();
    }
  }

  #claimKey(location: S3Location): Hold {
    const name = nameOf(location);
    return this.spec.reserved?.get(name)?.shift() ?? this.engine.scheduler.claim(this.work, { kind: 'key', name });
  }

  /** Has `connections` open to the bucket by the time that the job's first answers arrive. */
  openAhead(bucket: string, connections: number): void {
    const { concurrency = Infinity } = this.settings;
    this.engine.buckets
      .locate(bucket, this.basics)
      .then(({ url }) =>
        this.engine.scheduler.openAhead(url, Math.min(connections, concurrency), concurrency < Infinity),
      )
      // The job's own requests will meet the same fault, and report it.
      .catch(() => {});
  }

  /** Whether round trips to the bucket are long. The first handshake tells. */
  async isFar(bucket: string): Promise<boolean> {
    const { scheduler, buckets } = this.engine;
    await scheduler.openAhead((await buckets.locate(bucket, this.basics)).url, 1);
    return scheduler.distance.isFar;
  }

  /** Keeps as many connections to the bucket warm as were last `set`. */
  async keepWarm(bucket: string): Promise<{ set(connections: number): void; closeSurplus(): void }> {
    const { scheduler, buckets } = this.engine;
    const { url } = await buckets.locate(bucket, this.basics);
    let kept = 0;
    const set = (connections: number) => {
      const change = Math.min(connections, this.itemsAtOnce) - kept;
      kept += change;
      if (change !== 0) scheduler.keepWarm(url, change);
    };
    return { set, closeSurplus: () => scheduler.closeSurplus(url) };
  }

  /** A time that the store gave, in seconds since 1970, as this host's clock showed it. NaN if it gave none. */
  onOurClock(seconds: number): number {
    return this.engine.scheduler.storeClock.toOurs(seconds);
  }

  /** What kind of store the bucket is in, as far as is known yet. */
  async storeOf(bucket: string): Promise<Store> {
    return this.engine.scheduler.pool((await this.engine.buckets.locate(bucket, this.basics)).url).store;
  }

  async digest(source: Body, algorithms: Algorithm[], onSlowRead?: () => void): Promise<Digests> {
    const { policy } = this.spec;
    const patience = longestWaitOf(policy) * policy.tries;
    const digests = await this.engine.host.digest(source, algorithms, { signal: this.signal, patience, onSlowRead });
    noteRead(source, digests.fingerprint);
    return digests;
  }

  #limited(sink: ReplySink): ReplySink {
    const limits = [this.engine.downloadRate, this.limits?.downloadRate].filter((limit) => limit !== undefined);
    return limits.length > 0 ? { ...sink, limits } : sink;
  }

  send<Name extends Operation>(operation: Name, input: Input<Name>, extras: Extras = {}): Promise<Output<Name>> {
    const sending = this.#send(operation, input, extras);
    const { subject, namesStore } = this.spec;
    if (subject === undefined) return sending;
    return sending.catch((error) => {
      const { endpoint = 'AWS', profile } = this.engine.options;
      const isNamed = !namesStore || error.code === 'ABORTED' || error.message.startsWith(`at ${endpoint}`);
      if (error instanceof S3ndError && !isNamed)
        error.message = `at ${endpoint}${profile ? ` with the profile ${profile}` : ''}: ${error.message}`;
      throw naming(error, subjectOf(input));
    });
  }

  /** Sends one request, and again to the right region if the store names another. */
  async #send<Name extends Operation>(operation: Name, input: Input<Name>, extras: Extras): Promise<Output<Name>> {
    const { source, sink, hashesPayload, onProgress } = extras;
    const { policy, meter, onTry, keys } = this.spec;
    const bucket = 'Bucket' in input ? input.Bucket : undefined;
    if (this.limits && this.settings.bwlimitTotal instanceof Timetable) {
      // A job's own timetable is read as each request begins.
      this.limits.totalRate = bytesPerSecond(rateNow(this.settings.bwlimitTotal));
      this.limits.downloadRate?.rate.fill(this.limits.totalRate);
    }
    let metered = 0;
    const options: SendOptions = {
      policy,
      work: this.work,
      signal: this.signal,
      limits: this.limits,
      onTry,
      keys,
      ...extras,
      onProgress(bytes) {
        if (bytes > metered) meter?.advance(bytes - metered);
        metered = Math.max(metered, bytes);
        onProgress?.(bytes);
      },
    };
    const { buckets } = this.engine;
    const target = await buckets.locate(bucket, this.basics);
    const call = { operation, input, target, source, sink: sink && this.#limited(sink), hashesPayload };
    try {
      return await sendSigned(this.engine, call, options);
    } catch (error) {
      const region = error instanceof StoreError && [301, 307, 400].includes(error.status) && error.bucketRegion;
      if (!bucket || !region || region === target.region) throw error;
      return sendSigned(this.engine, { ...call, target: await buckets.moveTo(bucket, region) }, options);
    }
  }
}

/** Runs steps that depend on each other's progress. The first failure stops the rest, and it settles when all have. */
export const sideBySide = (job: Job, ...steps: ((job: Job) => Promise<unknown>)[]) =>
  forEachConcurrently(steps, steps.length, job.signal, async (step, signal) => void (await step(job.under(signal))));
