// Writes that must not replace an object. With If-None-Match that is atomic, and by asking first it is not.
import { bareETag, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { alreadyExists, ignoring, isStoreError, isUnimplemented, S3ndError } from '../../errors.js';
import type { Body } from '../../files/ranges.js';
import type { ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { type Description, describeObject, isAbsent } from '../objects/describe.js';
import { hasHeaders } from './store-state.js';

/** Throws if the object exists. Where the store will refuse the write itself, it asks only `toSaveWork`. */
export async function checkAbsent(job: Job, location: S3Location, toSaveWork = false): Promise<void> {
  const isAtomic = (await job.storeOf(location.bucket)).ifNoneMatch === 'honoured';
  if (isAtomic && !toSaveWork) return;
  const found = await describeObject(job, location).catch(ignoring(isAbsent, isAtomic ? isStoreError : isAbsent));
  if (found) throw alreadyExists(formatS3Uri(location));
}

/** Has `write` send If-None-Match, unless the store turns out not to know it. */
export async function conditionally<Result>(
  job: Job,
  bucket: string,
  write: (IfNoneMatch?: '*') => Promise<Result>,
): Promise<Result> {
  if (!job.settings.noClobber || (await job.storeOf(bucket)).ifNoneMatch === 'unusable') return write();
  return write('*').catch((error) => (isUnimplemented(error) ? write() : Promise.reject(error)));
}

/** After a PUT that went out more than once was refused: the object, if an earlier copy of that PUT made it. */
export async function findOwnPut(
  job: Job,
  location: S3Location,
  asked: ObjectInput,
  source: Body,
): Promise<Description | undefined> {
  const found = await describeObject(job, location);
  if (found.ContentLength !== source.length || !hasHeaders(found, asked)) return undefined;
  if (asked.Metadata?.sha256 || bareETag(found.ETag) === (await job.digest(source, ['md5'])).md5) return found;
  if (!found.ServerSideEncryption?.startsWith('aws:kms')) return undefined;
  throw new S3ndError(
    'STORE_ERROR',
    `${formatS3Uri(location)} exists, and under KMS its ETag cannot tell whether an earlier try made it`,
  );
}
