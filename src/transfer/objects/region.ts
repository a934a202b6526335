import { StoreError } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { isUnimplemented } from './listing.js';

/** AWS names the region in its answer to a HEAD, even a refusal. Other stores have to be asked. */
export async function bucketRegion(job: Job, Bucket: string): Promise<string> {
  const named = await job.send('HeadBucket', { Bucket }).then(
    (reply) => reply.BucketRegion,
    (error) => {
      if (!(error instanceof StoreError)) throw error;
      return error.status === 404 ? undefined : error.bucketRegion;
    },
  );
  if (named) return named;
  const { LocationConstraint } = await job.send('GetBucketLocation', { Bucket }).catch((error) => {
    if (!isUnimplemented(error)) throw error;
    return { LocationConstraint: job.engine.options.region };
  });
  return LocationConstraint === 'EU' ? 'eu-west-1' : LocationConstraint || 'us-east-1';
}
