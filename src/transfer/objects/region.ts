import { ignoring, isUnimplemented, StoreError } from '../../errors.js';
import type { Job } from '../engine/job.js';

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
  const told = await job.send('GetBucketLocation', { Bucket }).catch(ignoring(isUnimplemented));
  if (!told) return job.engine.options.region;
  return told.LocationConstraint === 'EU' ? 'eu-west-1' : told.LocationConstraint || 'us-east-1';
}
