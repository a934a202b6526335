import { Aborter, deferred, onAbort, type Signal } from '../../abort.js';
import { asS3ndError } from '../../errors.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import type { Clock } from '../../scheduler/host.js';

/** With the backoff's longest wait, this outlasts a store that is down for a quarter of an hour. */
const MAX_ROUNDS = 70;
/** A failed job waits at most this long for its clean-up before it reports the failure. The clean-up goes on. */
const PATIENCE = 2000;

/** Cleans up at the store after failed jobs, and keeps at it while the store is unwell. */
export class Janitor<Job> {
  readonly #chores = new Set<Promise<void>>();
  readonly #closing = new Aborter();
  readonly #stopped = new Aborter();

  /** `newJob` makes the job that a chore runs as. */
  constructor(
    private readonly clock: Clock,
    private readonly newJob: (signal: Signal) => Job,
    private readonly warn: (message: string) => void,
  ) {}

  /** `what` completes "could not …". Never rejects. */
  clean(what: string, chore: (job: Job) => Promise<unknown>): Promise<void> {
    const [waited, goOn] = deferred();
    const patience = this.clock.after(PATIENCE, goOn);
    const done = this.#persist(what, chore, goOn).finally(() => this.#chores.delete(done));
    this.#chores.add(done);
    return waited.finally(patience.cancel);
  }

  /** Gives each chore one last round, now. Resolves when those that have begun are over. */
  async finish(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#chores);
  }

  /** Gives up what is left, with a warning for each. */
  stop(): void {
    this.#stopped.abort();
  }

  async #persist(what: string, chore: (job: Job) => Promise<unknown>, afterRound: () => void): Promise<void> {
    const job = this.newJob(this.#stopped);
    for (let round = 1; ; round++) {
      const isLast = round === MAX_ROUNDS || this.#closing.aborted;
      const error = await chore(job).then(() => undefined, asS3ndError);
      const isOver = !error || isLast || !error.retryable;
      if (error && isOver) this.warn(`could not ${what}: ${error.message}`);
      afterRound();
      if (isOver) return;
      if (!this.#closing.aborted) await this.#pause(backoff(round, this.clock.random()));
    }
  }

  #pause(milliseconds: number): Promise<void> {
    const [over, wake] = deferred();
    const timer = this.clock.after(milliseconds, wake);
    timer.holdProcess(false);
    return over.finally(timer.cancel).finally(onAbort(this.#closing, wake));
  }
}
