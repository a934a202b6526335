import { S3ndError } from '../errors.js';
import type { BatchFailure, BatchOutcome } from './options.js';

/** Some items failed; the others were seen through. */
export class BatchError<Item = unknown> extends S3ndError {
  readonly failures: BatchFailure<Item>[];
  readonly succeeded: number;

  constructor(failures: BatchFailure<Item>[], succeeded: number) {
    super(
      'BATCH_FAILED',
      `${failures.length} of ${failures.length + succeeded} failed; the first: ${failures[0]?.error.message}`,
    );
    this.failures = failures;
    this.succeeded = succeeded;
  }
}

export interface BatchSummary {
  succeeded: number;
}

/** Collects a batch's outcomes. Only failures are kept, so a batch may be any length. */
export class Outcomes<Item, Result> {
  readonly #failures: BatchFailure<Item>[] = [];
  readonly #onItem: ((outcome: BatchOutcome<Item, Result>) => unknown) | undefined;
  #succeeded = 0;

  constructor(onItem?: (outcome: BatchOutcome<Item, Result>) => unknown) {
    this.#onItem = onItem;
  }

  async add(outcome: BatchOutcome<Item, Result>): Promise<void> {
    if (outcome.error) this.#failures.push(outcome);
    else this.#succeeded++;
    await this.#onItem?.(outcome);
  }

  conclude(): BatchSummary {
    if (this.#failures.length > 0) throw new BatchError(this.#failures, this.#succeeded);
    return { succeeded: this.#succeeded };
  }
}
