import { Aborter } from '../../abort.js';
import type { EngineOptions, RetryPolicy } from '../../config/engine-options.js';
import { fetchKeys } from '../../credentials/fetch.js';
import { Keyring } from '../../credentials/keyring.js';
import { invalid } from '../../errors.js';
import type { Observer } from '../../scheduler/observer.js';
import { CHORE } from '../../scheduler/queue/work.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import { young } from '../../young.js';
import { Blocks } from './blocks.js';
import { Buckets } from './buckets.js';
import { withController } from './concurrently.js';
import { Janitor } from './janitor.js';
import type { Shared } from './job.js';
import { Job, type JobSpec } from './job.js';
import { WriteOrder } from './write-order.js';

const CLEANING: RetryPolicy = { tries: 2, timeout: 10_000, timeoutFactor: 1, stallTimeout: Infinity, backoff: false };

/** The one engine behind the daemon, the commands and the library. */
export class Engine implements Shared {
  readonly options: EngineOptions;
  readonly observer: Observer;
  readonly scheduler: Scheduler;
  readonly keyring: Keyring = new Keyring((signal) =>
    fetchKeys(this.options, (request) => this.scheduler.run('sideRequest', request), signal),
  );
  readonly buckets: Buckets;
  readonly blocks = new Blocks({
    isBusy: () => this.scheduler.pacer.transmissions.size > 0,
    collect: () => void this.scheduler.workers.collect().then(this.observer.freedMemory),
  });
  readonly janitor: Janitor<Job> = new Janitor(
    (signal) => new Job(this, { policy: CLEANING, work: CHORE }, signal),
    (message) => this.observer.warn(message),
  );
  readonly writeOrder = new WriteOrder((work, rank) => this.scheduler.queue.promote(work, rank));
  #jobs = new Set<Promise<unknown>>();
  readonly #closing = new Aborter();
  #closed: Promise<void> | undefined;
  readonly #warned = new Set<string>();

  constructor(options: EngineOptions, observer: Observer) {
    this.options = options;
    this.observer = observer;
    this.scheduler = new Scheduler(options, observer);
    this.buckets = new Buckets(options, this.scheduler, this.keyring);
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  async run<Result>(spec: JobSpec, work: (job: Job) => Promise<Result>): Promise<Result> {
    if (this.isClosed) throw invalid('the transfer manager is closed');
    const job = withController([spec.signal, this.#closing], (signal) => work(new Job(this, spec, signal)));
    this.#jobs = young(this.#jobs).add(job);
    try {
      return await job;
    } finally {
      this.#jobs.delete(job);
    }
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
      .then(() => this.keyring.close())
      .then(() => this.scheduler.close());
    return this.#closed;
  }
}
