import type { Signal } from '../../abort.js';
import { Aborter } from '../../abort.js';
import type { EngineOptions } from '../../config/engine-options.js';
import { triesOf } from '../../config/engine-options.js';
import { bytesPerSecond, followLimit, isEverLimited, type TotalLimit } from '../../config/syntax/rates.js';
import { fetchKeys } from '../../credentials/chain.js';
import { Keyring } from '../../credentials/keyring.js';
import { invalid, naming } from '../../errors.js';
import { type SharedRate, sharedRate } from '../../files/write/rate-limit.js';
import { newChore } from '../../scheduler/core/queue/work.js';
import type { Observer } from '../../scheduler/host.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import { checkCanPace } from '../../scheduler/threads/socket-tuning.js';
import { Threads } from '../../scheduler/threads/threads.js';
import { young } from '../../young.js';
import { Blocks } from './blocks.js';
import { Buckets } from './buckets.js';
import { withController } from './concurrently.js';
import { Janitor } from './janitor.js';
import { Job, type JobSpec, type Shared } from './job.js';
import { PartPlanner } from './part-plan.js';

const CLEANING = triesOf(2, 10_000);
/** How long the store gets for the clean-up when the engine closes. */
export const CLOSING_MS = 5000;

/** The one engine behind the daemon, the commands and the library. */
export class Engine implements Shared {
  readonly scheduler: Scheduler;
  readonly keyring: Keyring = new Keyring((signal) =>
    fetchKeys(this.options, (request) => this.host.workers.run('sideRequest', request), signal),
  );
  readonly buckets: Buckets;
  readonly blocks: Blocks;
  readonly downloadRate: SharedRate | undefined;
  readonly janitor: Janitor<Job>;
  readonly planner: PartPlanner;
  #jobs = new Set<Promise<unknown>>();
  readonly #closing = new Aborter();
  #closed: Promise<void> | undefined;
  readonly #warned = new Set<string>();
  #stopFollowing = () => {};

  constructor(
    readonly options: EngineOptions,
    readonly observer: Observer,
    readonly host = new Threads(options, observer),
  ) {
    const isBusy = () => this.scheduler.core.wire.isLoaded;
    const collect = () => void host.workers.collect().then(observer.freedMemory);
    this.blocks = new Blocks({ isBusy, collect }, options.memoryLimit);
    this.downloadRate = isEverLimited(options.totalLimit) ? sharedRate(options.totalRate) : undefined;
    this.scheduler = new Scheduler(options, host, observer);
    this.planner = new PartPlanner(this.scheduler.core.path);
    this.buckets = new Buckets(this);
    const newJob = (signal: Signal) => new Job(this, { policy: CLEANING, work: newChore() }, signal);
    this.janitor = new Janitor(host.clock, newJob, (message) => observer.warn(message));
    try {
      if (options.totalLimit) this.limitTotal(options.totalLimit);
    } catch (error) {
      void this.close();
      throw error;
    }
  }

  /** Holds from now on, also for what is being sent. */
  limitTotal(limit: TotalLimit): void {
    if (isEverLimited(limit)) checkCanPace(this.host.tuning);
    this.#stopFollowing();
    this.#stopFollowing = followLimit(limit, (bits) => {
      const rate = bytesPerSecond(bits);
      if (rate === this.options.totalRate) return;
      this.scheduler.limitTotal(rate);
      this.downloadRate?.rate.fill(rate);
      this.observer.limited?.(bits);
    });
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
    } catch (error) {
      throw naming(error, spec.subject);
    } finally {
      this.#jobs.delete(job);
    }
  }

  warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.observer.warn(message);
    this.#warned.add(message);
  }

  /**
   * Aborts the jobs, cleans up after them at the store, and stops the workers. A request that begins or completes a
   * multipart upload is left to finish first. With `isBounded`, it gets half of the clean-up's time, and no more.
   */
  close(isBounded = false): Promise<void> {
    this.#closed ??= this.#close(isBounded);
    return this.#closed;
  }

  async #close(isBounded: boolean): Promise<void> {
    const { scheduler, janitor, host } = this;
    this.#closing.abort();
    scheduler.beginClosing();
    void janitor.finish();
    const jobs = Promise.allSettled(this.#jobs);
    if (!isBounded) await jobs;
    const halfway = host.clock.after(CLOSING_MS / 2, () => scheduler.stopFinishing());
    const end = host.clock.after(CLOSING_MS, () => janitor.stop());
    await jobs;
    await janitor.finish();
    halfway.cancel();
    end.cancel();
    this.keyring.close();
    this.#stopFollowing();
    scheduler.stop();
    await host.stop();
  }
}
