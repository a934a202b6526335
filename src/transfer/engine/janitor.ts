import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Signal } from '../../abort.js';
import { asS3ndError } from '../../errors.js';
import { backoff } from '../../scheduler/attempts/retry.js';

/** With the backoff's longest wait, this outlasts a store that is down for a quarter of an hour. */
const MAX_ROUNDS = 70;
/** A failed job waits at most this long for its clean-up before it reports the failure. The clean-up goes on. */
const PATIENCE = 2000;
const CLOSING_TIME = 5000;

/** Cleans up at the store after failed jobs, and keeps at it while the store is unwell. */
export class Janitor<Job> {
  readonly #newJob: (signal: Signal) => Job;
  readonly #warn: (message: string) => void;
  readonly #chores = new Set<Promise<void>>();
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();

  /** `newJob` makes the job that a chore runs as. */
  constructor(newJob: (signal: Signal) => Job, warn: (message: string) => void) {
    this.#newJob = newJob;
    this.#warn = warn;
    setMaxListeners(0, this.#closing.signal);
  }

  /** `what` completes "could not …". Never rejects. */
  clean(what: string, chore: (job: Job) => Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      const patience = setTimeout(resolve, PATIENCE);
      const afterFirstRound = () => {
        clearTimeout(patience);
        resolve();
      };
      const done = this.#persist(what, chore, afterFirstRound).finally(() => this.#chores.delete(done));
      this.#chores.add(done);
    });
  }

  /** Gives each chore one last round. */
  async close(): Promise<void> {
    this.#closing.abort();
    const timer = setTimeout(() => this.#closed.abort(), CLOSING_TIME);
    await Promise.all(this.#chores);
    clearTimeout(timer);
  }

  async #persist(what: string, chore: (job: Job) => Promise<void>, afterRound: () => void): Promise<void> {
    const job = this.#newJob(this.#closed.signal);
    for (let round = 1; ; round++) {
      const isLast = round === MAX_ROUNDS || this.#closing.signal.aborted;
      const error = await chore(job).then(() => undefined, asS3ndError);
      const isOver = !error || isLast || !error.retryable;
      if (error && isOver) this.#warn(`could not ${what}: ${error.message}`);
      afterRound();
      if (isOver) return;
      await sleep(backoff(round, Math.random()), undefined, { signal: this.#closing.signal, ref: false }).catch(
        () => {},
      );
    }
  }
}
