import { Aborter, pause, type Signal } from '../abort.js';
import { S3ndError } from '../errors.js';
import { backoff } from '../scheduler/core/requests/retry.js';

// Waiting for a daemon that is restarting or busy, or whose store is out.

const LONGEST_WAIT_MS = 3000;

/** Shared by the uploads of one call, so that they wait out one outage together and give up together. */
export class Patience {
  #failingSince: number | undefined;

  constructor(
    private readonly milliseconds: number,
    private readonly signal: Signal = new Aborter(),
  ) {}

  /** Runs `attempt` again while it fails in a way that may pass. Any success starts the time afresh. */
  async keepTrying<Result>(attempt: () => Promise<Result>): Promise<Result> {
    for (let tries = 1, firstFailure = 0; ; tries++) {
      try {
        const result = await attempt();
        this.#failingSince = undefined;
        return result;
      } catch (error) {
        if (!(error instanceof S3ndError && error.retryable)) {
          if (error instanceof S3ndError && error.code === 'DAEMON_ERROR') this.#failingSince = undefined;
          throw error;
        }
        const now = performance.now();
        firstFailure ||= now;
        this.#failingSince ??= now;
        const left = Math.min(firstFailure, this.#failingSince) + this.milliseconds - now;
        if (left <= 0) throw error;
        await pause(Math.min(backoff(tries, Math.random()), LONGEST_WAIT_MS, left), this.signal);
      }
    }
  }
}
