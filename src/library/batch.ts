// Calls on many items, of which each succeeds or fails alone.

import { deferred, unlessAborted } from '../abort.js';
import { parseObjectUri } from '../config/syntax/s3-uri.js';
import { ifPossible, invalid, S3ndError } from '../errors.js';
import { type AnyIterable, forEachConcurrently } from '../transfer/engine/concurrently.js';
import type { Job } from '../transfer/engine/job.js';
import { deleteObjects } from '../transfer/objects/gate.js';
import { checkNamesOneObject, looksLikeMany } from '../transfer/objects/mistaken-delete.js';
import { failedAlone } from '../transfer/report.js';
import type { BatchFailure, BatchOutcome } from './options.js';

/** Some items failed; the others were seen through. */
export class BatchError<Item = unknown> extends S3ndError {
  readonly failures: BatchFailure<Item>[];
  readonly succeeded: number;

  constructor(failures: BatchFailure<Item>[], succeeded: number, remark?: string) {
    super(
      'BATCH_FAILED',
      `${failures.length} of ${failures.length + succeeded} failed; the first: ${failures[0]?.error.message}${remark ? `; ${remark}` : ''}`,
    );
    this.failures = failures;
    this.succeeded = succeeded;
  }
}

export interface BatchSummary {
  succeeded: number;
}

type OnItem<Item, Result> = (outcome: BatchOutcome<Item, Result>) => unknown;

/** Collects a batch's outcomes. Only failures are kept, so a batch may be any length. */
export class Outcomes<Item, Result> {
  readonly #failures: BatchFailure<Item>[] = [];
  #succeeded = 0;

  constructor(private readonly onItem?: OnItem<Item, Result>) {}

  async add(outcome: BatchOutcome<Item, Result>): Promise<void> {
    if (outcome.error) this.#failures.push(outcome);
    else this.#succeeded++;
    await this.onItem?.(outcome);
  }

  conclude(remark?: string): BatchSummary {
    if (this.#failures.length > 0) throw new BatchError(this.#failures, this.#succeeded, remark);
    return { succeeded: this.#succeeded };
  }
}

/** Bounds the memory that a long list takes. */
const MOST_KEYS_AHEAD = 10_000;

/** The keys that a list is known to write. An item that is not valid fails in its turn. */
export function keysAhead<Item, Key>(items: AnyIterable<Item>, keysOf: (item: Item) => Key[]): Key[] {
  const known: Item[] = Array.isArray(items) || items instanceof Set ? [...items] : [];
  return known.slice(0, MOST_KEYS_AHEAD).flatMap((item) => ifPossible(() => keysOf(item)) ?? []);
}

export async function runEach<Item, Result>(
  job: Job,
  items: AnyIterable<Item>,
  work: (job: Job, item: Item) => Promise<Result>,
  onItem?: OnItem<Item, Result>,
): Promise<BatchSummary> {
  const outcomes = new Outcomes(onItem);
  await forEachConcurrently(items, job.limit(), job.signal, async (item, signal) => {
    const outcome = await work(job.under(signal), item).then(
      (result) => ({ item, result }),
      (thrown) => ({ item, error: failedAlone(signal, thrown).error }),
    );
    await outcomes.add(outcome);
  });
  return outcomes.conclude();
}

export async function deleteEach(
  job: Job,
  uris: AnyIterable<string>,
  onItem?: OnItem<string, undefined>,
): Promise<BatchSummary> {
  if (typeof uris === 'string') throw invalid('deleteAll takes a list of URIs');
  const outcomes = new Outcomes(onItem);
  async function locate(uri: string) {
    const location = parseObjectUri(uri);
    if (looksLikeMany(location.key)) await checkNamesOneObject(job, location);
    return location;
  }
  async function* locations() {
    for await (const item of uris) {
      const parsed = await locate(item).catch((error) => failedAlone(job.signal, error).error);
      if (parsed instanceof Error) await outcomes.add({ item, error: parsed });
      else yield { ...parsed, item };
    }
  }
  await deleteObjects(job, locations(), ({ item }, error) =>
    outcomes.add(error ? { item, error } : { item, result: undefined }),
  );
  return outcomes.conclude();
}

/** Yields what `items` does, within a job that lasts as long as the iteration. One that is left unfinished holds nothing up. */
export async function* asJob<Item>(
  run: (work: (job: Job) => Promise<void>) => Promise<void>,
  items: (job: Job) => AsyncIterable<Item>,
): AsyncGenerator<Item> {
  const [finished, finish] = deferred();
  const job = await new Promise<Job>((resolve, reject) => {
    run((begun) => {
      resolve(begun);
      return unlessAborted(finished, begun.signal);
    }).catch(reject);
  });
  try {
    yield* items(job);
  } finally {
    finish();
  }
}
