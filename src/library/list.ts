import { unlessAborted } from '../abort.js';
import { formatS3Uri, type S3Location } from '../config/syntax/s3-uri.js';
import type { Job } from '../transfer/engine/job.js';
import { listPages } from '../transfer/objects/listing.js';

export interface ListEntry {
  uri: string;
  key: string;
  /** Only a listing of one level has directories. Their keys end in `/`, and their size is 0. */
  isDirectory: boolean;
  size: number;
  etag?: string;
  modified?: Date;
}

export async function* listEntries(job: Job, prefix: S3Location, isRecursive: boolean): AsyncGenerator<ListEntry> {
  const uriOf = (key: string) => formatS3Uri({ ...prefix, key });
  for await (const { objects, prefixes } of listPages(job, prefix, isRecursive ? undefined : '/')) {
    for (const key of prefixes) yield { uri: uriOf(key), key, isDirectory: true, size: 0 };
    for (const object of objects)
      if (object.key.startsWith(prefix.key)) yield { uri: uriOf(object.key), isDirectory: false, ...object };
  }
}

/** Yields what `items` does, within a job that lasts as long as the iteration. One that is left unfinished holds nothing up. */
export async function* asJob<Item>(
  run: (work: (job: Job) => Promise<void>) => Promise<void>,
  items: (job: Job) => AsyncIterable<Item>,
): AsyncGenerator<Item> {
  let finish = () => {};
  const finished = new Promise<void>((resolve) => {
    finish = resolve;
  });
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
