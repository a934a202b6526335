import type { EngineOptions } from '../../config/engine-options.js';
import { invalid } from '../../errors.js';
import type { Observer } from '../../scheduler/observer.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import { Blocks } from './blocks.js';
import { Buckets } from './buckets.js';
import { withController } from './concurrently.js';
import { Janitor } from './janitor.js';
import { Job, type JobSpec } from './job.js';
import { LinkGate } from './link-gate.js';

/** The one engine behind the daemon, the commands and the library. */
export class Engine {
  readonly options: EngineOptions;
  readonly observer: Observer;
  readonly scheduler: Scheduler;
  readonly buckets: Buckets;
  readonly link: LinkGate;
  readonly blocks = new Blocks();
  readonly janitor = new Janitor(this);
  /** For each `bucket/key`, the single PUTs under way. */
  readonly puts = new Map<string, number>();
  /** The multipart uploads that jobs are working on. */
  readonly uploadIds = new Set<string>();
  readonly #jobs = new Set<Promise<unknown>>();
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;
  readonly #warned = new Set<string>();

  constructor(options: EngineOptions, observer: Observer) {
    this.options = options;
    this.observer = observer;
    this.scheduler = new Scheduler(options, observer);
    this.buckets = new Buckets(options, this.scheduler);
    this.link = new LinkGate(this.scheduler.pacer);
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  async run<Result>(spec: JobSpec, work: (job: Job) => Promise<Result>): Promise<Result> {
    if (this.isClosed) throw invalid('the transfer manager is closed');
    const job = withController([spec.signal, this.#closing.signal], async ({ signal }) =>
      work(new Job(this, spec, signal)),
    );
    this.#jobs.add(job);
    return job.finally(() => this.#jobs.delete(job));
  }

  /** Has `connections` open to the bucket by the time that a job's first answers arrive. */
  openAhead(job: Job, bucket: string, connections: number): void {
    this.buckets
      .locate(bucket, job.spec.policy, job.signal)
      .then(({ url }) => this.scheduler.route(url).pool.openAhead(Math.min(connections, job.itemsAtOnce)))
      // The job's own requests will meet the same fault, and report it.
      .catch(() => {});
  }

  warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.observer.warn(message);
    this.#warned.add(message);
  }

  /** Aborts the jobs, cleans up after them at the store, and stops the workers. */
  close(): Promise<void> {
    this.#closing.abort();
    this.#closed ??= Promise.allSettled(this.#jobs)
      .then(() => this.janitor.close())
      .then(() => this.scheduler.close());
    return this.#closed;
  }
}
