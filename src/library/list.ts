import { deferred, unlessAborted } from '../abort.js';
import type { Job } from '../transfer/engine/job.js';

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
