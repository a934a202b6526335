import type { BucketLocationConstraint } from '@aws-sdk/client-s3';
import { FEWEST_PARTS, UNKNOWN_STORE } from '../../config/stores.js';
import { isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { MAX_PARTS } from '../../config/syntax/values.js';
import { ignoring, invalid, isRefused, isUnimplemented, quote, StoreError } from '../../errors.js';
import type { Job, Shared } from '../engine/job.js';

/** A bucket's name, from itself or from a URI that names nothing in it. */
export function onlyBucket(text: string): string {
  const { bucket, key } = parseS3Uri(isS3Uri(text) ? text : `s3://${text}`, text);
  if (key !== '') throw invalid(`${quote(text)} names more than a bucket; the bucket is s3://${bucket}`);
  return bucket;
}

/** After a reply was lost, `doneCode` is what the store says because the earlier try worked. */
async function once(doneCode: string, send: (extras: { onWire(): void }) => Promise<unknown>): Promise<void> {
  let sends = 0;
  await send({ onWire: () => sends++ }).catch(
    (error) => (sends > 1 && error?.storeCode === doneCode) || Promise.reject(error),
  );
}

/** Only AWS is told the region: other stores refuse one that they do not know, although they take it in a signature. */
export async function makeBucket(job: Job, Bucket: string): Promise<void> {
  const { region, endpoint } = job.engine.options;
  const namesRegion = region !== 'us-east-1' && (!endpoint || (await job.storeOf(Bucket)).name === 'AWS');
  const CreateBucketConfiguration = namesRegion
    ? { LocationConstraint: region as BucketLocationConstraint }
    : undefined;
  await once('BucketAlreadyOwnedByYou', (extras) =>
    job.send('CreateBucket', { Bucket, CreateBucketConfiguration }, extras),
  );
}

export const removeBucket = (job: Job, Bucket: string) =>
  once('NoSuchBucket', (extras) => job.send('DeleteBucket', { Bucket }, extras));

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

const looks = new WeakMap<Shared, Map<string, Promise<unknown>>>();

/** Lists nothing, once for all who ask meanwhile. Any answer also tells what kind of store it is. */
function lookAtBucket(job: Job, Bucket: string): Promise<unknown> {
  const known = looks.get(job.engine) ?? new Map<string, Promise<unknown>>();
  const look =
    known.get(Bucket) ??
    job.send('ListObjectsV2', { Bucket, MaxKeys: 0 }).catch((error) => {
      if (isRefused(error) && (error as StoreError).storeCode !== 'NoSuchBucket') return;
      known.delete(Bucket);
      throw error;
    });
  looks.set(job.engine, known.set(Bucket, look));
  return look;
}

/** Keys that may not look pass. */
export const checkBucketExists = async (job: Job, bucket: string) => void (await lookAtBucket(job, bucket));

/** For an upload in so many `parts`: the most that its store takes. The store is asked only where that may matter. */
export async function mostPartsFor(job: Job, bucket: string, parts: number): Promise<number> {
  if (parts <= FEWEST_PARTS) return MAX_PARTS;
  if ((await job.storeOf(bucket)) === UNKNOWN_STORE) await lookAtBucket(job, bucket).catch(() => {});
  return (await job.storeOf(bucket)).mostParts ?? MAX_PARTS;
}
