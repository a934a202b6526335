import type { S3Location } from '../../config/syntax/s3-uri.js';
import type { Job } from '../engine/job.js';
import { listPages } from '../objects/listing.js';
import { isDenied } from '../objects/tags.js';

async function firstUnder(job: Job, prefix: S3Location): Promise<string | undefined> {
  for await (const {
    objects: [found],
  } of listPages(job, prefix))
    if (found) return `${found.etag} ${found.size} ${Math.floor(Number(found.modified) / 1000)} ${found.key}`;
  return undefined;
}

/**
 * Whether the source's endpoint and the destination's may lead to one store. It is false only if they show different
 * things under the source's prefix, or if there is nothing there to lose.
 */
export async function mayBeOneStore(job: Job, prefix: S3Location): Promise<boolean> {
  const before = await firstUnder(job.atSource, prefix);
  if (before === undefined) return false;
  const other = await firstUnder(job, prefix).catch((error) => (isDenied(error) ? before : Promise.reject(error)));
  return other === before || (await firstUnder(job.atSource, prefix)) !== before;
}
