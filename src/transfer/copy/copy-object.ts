// Has the store copy an object. None of its bytes cross the link.

import querystring from 'node:querystring';
import {
  encodeKey,
  formatS3Uri,
  mayBeOneBucket,
  nameOf,
  percentEncode,
  type S3Location,
} from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { MAX_PART_SIZE } from '../../config/syntax/values.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { alreadyExists, invalid, S3ndError } from '../../errors.js';
import type { ObjectInput } from '../../worker/messages.js';
import { placeOf } from '../continue/claim.js';
import { uploadInParts } from '../continue/upload.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { isAbsent } from '../objects/describe.js';
import { addressOf, bareETag, objectHeaders } from '../objects/headers.js';
import { isDenied, setTags } from '../objects/tags.js';
import { partsOf, uploadPartSize } from '../parts.js';
import { StoredObject } from '../sync/stored-object.js';
import { hasHeaders } from '../upload/lost-completion.js';
import type { MultipartUpload } from '../upload/multipart.js';
import { checkAbsent, isPreconditionFailure } from '../upload/no-clobber.js';
import { headersAndTagsFor, headersFor, keptInPlace, tagsOf } from './copy-headers.js';

const PARTS = { size: 256 * MiB, atOnce: 16 };
/** A store may say nothing while it copies, so it is given the time for this many bytes a millisecond. */
const SLOWEST_COPY = 10_000;

const sourceOf = ({ bucket, key }: S3Location) => `/${encodeKey(bucket)}/${encodeKey(key)}`;
const queryFor = (versionId: string | undefined) => (versionId ? `?versionId=${percentEncode(versionId)}` : '');
const replaced = ({ name }: StoredObject, cause?: unknown) =>
  new S3ndError('OBJECT_CHANGED', `the source was replaced during the copy: ${name}`, { cause });

const keptFor = async (job: Job, from: StoredObject, to: S3Location) =>
  mayBeOneBucket(from.location, to) && from.location.key === to.key
    ? keptInPlace(job, await from.describe())
    : undefined;

async function copyWhole(job: Job, from: StoredObject, to: S3Location, pinned: Partial<ObjectInput>): Promise<void> {
  const { settings } = job;
  const { ACL, StorageClass, ServerSideEncryption, SSEKMSKeyId, Tagging } = objectHeaders(to, settings);
  const isRedescribed = [
    settings.metadata,
    settings.contentType,
    settings.cacheControl,
    settings.contentEncoding,
    settings.contentDisposition,
  ].some(Boolean);
  const headers = isRedescribed
    ? { ...headersFor(job, to, await from.describe()), MetadataDirective: 'REPLACE' as const }
    : { ...addressOf(to), ACL, StorageClass, ServerSideEncryption, SSEKMSKeyId, Tagging };
  if (settings.noClobber) await checkAbsent(job, to, true);
  const isAtomic = settings.noClobber && (await job.storeOf(to.bucket)).copiesIfAbsent;
  const input = {
    ...headers,
    ...(await keptFor(job, from, to)),
    ...pinned,
    TaggingDirective: Tagging ? 'REPLACE' : undefined,
    IfNoneMatch: isAtomic ? '*' : undefined,
  } as const;
  const { dropsTags } = await job.storeOf(to.bucket);
  const lostTags =
    dropsTags && (Tagging ?? (isRedescribed && (await tagsOf(job, from.location, await from.describe()))));
  const versionId = await sendCopy(job, from, to, input);
  if (lostTags) await setTags(job, to, lostTags, versionId);
}

/** Gives the copy's version. */
async function sendCopy(job: Job, from: StoredObject, to: S3Location, input: ObjectInput): Promise<string | undefined> {
  const { etag, size } = await from.facts();
  // A copy onto itself is how an object gets another class or other headers, and it may get another ETag too.
  const isInPlace = nameOf(from.location) === nameOf(to);
  let sends = 0;
  try {
    const { ETag, VersionId } = await job.send('CopyObject', input, { onWire: () => sends++ });
    // Ceph ignores the condition. Another ETag may also just be that of other parts.
    const isSure = isInPlace || bareETag(ETag) === etag || (await job.storeOf(to.bucket)).pinsCopySource;
    if (!isSure && !(await from.isUnchanged())) throw replaced(from);
    return VersionId;
  } catch (error) {
    if (!isPreconditionFailure(error)) throw error;
    if (isInPlace && sends > 1) {
      // An earlier try, whose reply was lost, may be what changed it.
      const found = await job.send('HeadObject', addressOf(to));
      const asked = { Metadata: (await from.describe()).Metadata, ...input };
      if (found.ContentLength === size && hasHeaders(found, asked)) return found.VersionId;
    }
    if (!input.IfNoneMatch || !(await from.isUnchanged())) throw error;
    // Either condition gives the same error. An object equal to the source is what an earlier try would have left.
    const found = await job.send('HeadObject', addressOf(to));
    if (bareETag(found.ETag) !== etag) throw alreadyExists(formatS3Uri(to));
    return found.VersionId;
  }
}

/** The ways to write the source of a part. The second is for when the store finds nothing under the first. */
async function spellingsOf(job: Job, { bucket, key }: S3Location): Promise<string[]> {
  const plain = sourceOf({ bucket, key });
  if (!key.includes('%') || !(await job.storeOf(bucket)).decodesPartSourceTwice) return [plain];
  const twin = new StoredObject(job, { bucket, key: querystring.unescape(key) });
  if (twin.location.key !== key && (await twin.exists()))
    throw invalid(`this store may copy ${twin.name} in its place when it copies in parts; rename one of the two`);
  return [plain, plain.replaceAll('%25', '%2525')];
}

async function copyInParts(
  job: Job,
  from: StoredObject,
  to: S3Location,
  pinned: Partial<ObjectInput>,
  partSize: number,
): Promise<void> {
  const source = await from.describe();
  if (bareETag(source.ETag) !== (await from.facts()).etag) throw replaced(from);
  // To name a version takes a right of its own. Without it, the condition and a last look hold the source still.
  let version = queryFor(from.location.versionId ?? (source.VersionId === 'null' ? undefined : source.VersionId));
  const [spelling, otherSpelling] = await spellingsOf(job, from.location);
  const plan = {
    location: to,
    headers: { ...(await headersAndTagsFor(job, from.location, to, source)), ...(await keptFor(job, from, to)) },
    partSize,
    source: placeOf(job, from.location),
    sourceVersion: `${bareETag(source.ETag)} ${source.ContentLength}`,
  };
  const send = async (upload: MultipartUpload, size: number) => {
    const parts = partsOf(source.ContentLength, size);
    await forEachConcurrently(parts, job.settings.concurrency ?? PARTS.atOnce, job.signal, (part, signal) => {
      const copyFrom = (name = '', pin = version): Promise<void> =>
        upload.copyPart(job.under(signal), part, { ...pinned, CopySource: name + pin }).catch((error) => {
          if (!pin || from.location.versionId || !isDenied(error)) throw error;
          version = '';
          return copyFrom(name);
        });
      return copyFrom(spelling).catch((error) =>
        otherSpelling && isAbsent(error) ? copyFrom(otherSpelling) : Promise.reject(error),
      );
    });
    // Ceph ignores the condition.
    if (!version && !(await from.isUnchanged())) throw replaced(from);
    await upload.complete(source.ContentLength);
  };
  await uploadInParts(job, plan, (upload, size) =>
    send(upload, size).catch((error) => Promise.reject(isPreconditionFailure(error) ? replaced(from, error) : error)),
  );
}

/** It goes in parts if it is larger than `partSize`, or than a store copies in one call. */
export async function copyObject(
  parent: Job,
  from: StoredObject,
  to: S3Location,
  partSize = chosenPartSize(parent.settings),
): Promise<void> {
  const { size } = await from.facts();
  const store = await parent.storeOf(to.bucket);
  const pinned = {
    CopySource: sourceOf(from.location) + queryFor(from.location.versionId),
    CopySourceIfMatch: await from.condition(),
  };
  const isWhole = size <= (partSize ?? MAX_PART_SIZE) || store.copiesOnlyWhole;
  const each = isWhole ? size : uploadPartSize(size, partSize ?? PARTS.size);
  const { policy } = parent.spec;
  const job = parent.with({
    settings: { ...parent.settings, checksum: 'none' },
    policy: { ...policy, stallTimeout: policy.stallTimeout + each / SLOWEST_COPY },
  });
  if (!isWhole) return copyInParts(job, from, to, pinned, each);
  await copyWhole(job, from, to, pinned).catch((error) =>
    Promise.reject(isPreconditionFailure(error) ? replaced(from, error) : error),
  );
  job.spec.meter?.advance(size);
}
