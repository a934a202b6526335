import type { S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, isDenied, isStoreError, isUnimplemented, S3ndError, StoreError } from '../../errors.js';
import { failureBehind, toError } from '../../scheduler/failures.js';
import type { ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { addressOf } from './headers.js';
import { firstObject } from './listing.js';
import { checkIsVersion } from './versions.js';

export interface Description extends ObjectReply {
  ContentLength: number;
  /** Set if only a request with this gets the bytes as they are stored. */
  AcceptEncoding?: 'gzip';
}

/** A weak ETag means that something has changed the bytes on their way, so the length is not the object's. */
const isAsStored = (reply: ObjectReply | undefined): reply is Description =>
  reply?.ContentLength !== undefined && !reply.ETag?.startsWith('W/');

const authorOf404 = (error: unknown) =>
  error instanceof StoreError && error.status === 404 && (failureBehind(error)?.store?.author ?? 'unknown');

const isFromGateway = (error: unknown) => authorOf404(error) === 'gateway';

/** Enough to go on as if there were no such thing. To destroy something on that ground takes `isProvenGone`. */
export const isAbsent = (error: unknown) =>
  ['store', 'unknown'].includes(`${authorOf404(error)}`) && (error as StoreError).storeCode !== 'NoSuchBucket';

/** Only the store's own answer proves it: a gateway that has lost its route says 404 too. */
export const isProvenGone = (error: unknown) => authorOf404(error) === 'store';
export const isProvenAbsent = (error: unknown) => isAbsent(error) && isProvenGone(error);

/** An empty object has no first byte to ask for. */
export const probe = (job: Job, location: S3Location) =>
  job.send('GetObject', { ...addressOf(location), Range: 'bytes=0-0' }).catch((error) => {
    if (error instanceof StoreError && error.status === 416) return job.send('GetObject', addressOf(location));
    throw error;
  });

const unlisted = () =>
  toError({
    code: 'STORE_ERROR',
    message: 'the store does not list the key',
    retryable: false,
    store: { status: 404, code: 'NoSuchKey', author: 'store' },
  });

/** A store may answer 403 for an object that is not there. That proves nothing, but a listing can. */
async function isUnlisted(job: Job, location: S3Location): Promise<boolean> {
  if (location.versionId || (await job.storeOf(location.bucket)).hidesUnderObjects) return false;
  return firstObject(job, location).then(
    (found) => found?.key !== location.key,
    (error) => (isStoreError(error) ? false : Promise.reject(error)),
  );
}

/** What a HEAD tells of an object, found in other ways where a store or a CDN withholds it. */
export async function describeObject(job: Job, location: S3Location, ChecksumMode?: 'ENABLED'): Promise<Description> {
  const address = { ...addressOf(location), ChecksumMode };
  const head = await job
    .send('HeadObject', address)
    .catch(async (error) => Promise.reject(isDenied(error) && (await isUnlisted(job, location)) ? unlisted() : error))
    .catch(ignoring(isUnimplemented, isFromGateway));
  if (head) checkIsVersion(location, head);
  if (isAsStored(head)) return head;
  if (head?.ETag?.startsWith('W/')) {
    // Google inflates an object that was stored compressed, unless it may send it as it is.
    const packed = await job.send('HeadObject', { ...address, AcceptEncoding: 'gzip' });
    if (isAsStored(packed)) return { ...packed, AcceptEncoding: 'gzip' };
  }
  const got = await probe(job, location);
  if (isAsStored(got)) return got;
  const listed = await firstObject(job, location);
  if (listed?.key !== location.key) throw new S3ndError('STORE_ERROR', "the store did not give the object's size");
  return { ...got, ContentLength: listed.size };
}

/** Gives nothing only if the store itself says that it has no such object. Where a HEAD leaves that open, a GET tells. */
export const lookUp = (job: Job, location: S3Location): Promise<ObjectReply | undefined> =>
  describeObject(job, location)
    .catch((error) => (authorOf404(error) === 'unknown' ? probe(job, location) : Promise.reject(error)))
    .catch(ignoring(isProvenAbsent));

/** A refused HEAD has no body, so only a GET can tell a missing key from a missing bucket or a wrong secret. */
export const describeWithChecksums = (job: Job, location: S3Location) =>
  describeObject(job, location, 'ENABLED').catch(async (error) => {
    if (!(error instanceof StoreError && error.status < 500 && error.status >= 300) || error.storeCode === 'NoSuchKey')
      throw error;
    const got = await probe(job, location);
    if (got.ContentLength === undefined) throw error;
    return got as Description;
  });

export async function readTagSet(job: Job, location: S3Location): Promise<Record<string, string>> {
  const { TagSet = [] } = await job.send('GetObjectTagging', addressOf(location));
  return Object.fromEntries(TagSet.map(({ Key = '', Value = '' }) => [Key, Value]));
}

/** For a store that ignores the tags of the write itself. To name the version takes a right of its own. */
export async function setTags(job: Job, location: S3Location, tagging: string, versionId?: string): Promise<void> {
  const TagSet = Array.from(new URLSearchParams(tagging), ([Key, Value]) => ({ Key, Value }));
  const put = (VersionId?: string) =>
    job.send('PutObjectTagging', { ...addressOf(location), VersionId, Tagging: { TagSet } });
  await put(versionId).catch((error) => (versionId && isDenied(error) ? put() : Promise.reject(error)));
}
