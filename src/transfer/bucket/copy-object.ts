// Has the store copy an object. None of its bytes cross the link.

import querystring from 'node:querystring';
import {
  bareETag,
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
import { alreadyExists, invalid, isDenied, isPreconditionFailure, isUnimplemented } from '../../errors.js';
import type { ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Fill, Stored, WritePart } from '../move/ends.js';
import { standingOf } from '../move/proof.js';
import { mostPartsFor } from '../objects/bucket.js';
import { isAbsent, setTags } from '../objects/describe.js';
import { addressOf } from '../objects/headers.js';
import { countParts, likelyPartSizes, partsInEtag, uploadPartSize } from '../parts.js';
import { beginUpload, clearKept } from '../upload/kept-upload.js';
import { checkAbsent } from '../upload/no-clobber.js';
import { hasHeaders } from '../upload/store-state.js';
import { headersOf, inheritedTags, keptInPlace, newObjectFor } from './copy-headers.js';
import { replaced, StoredObject } from './stored-object.js';

const PARTS = { size: 256 * MiB, atOnce: 16 };
/** A store may say nothing while it copies, so it is given the time for this many bytes a millisecond. */
const SLOWEST_COPY = 10_000;

const sourceOf = ({ bucket, key }: S3Location) => `/${encodeKey(bucket)}/${encodeKey(key)}`;
const queryFor = (versionId: string | undefined) => (versionId ? `?versionId=${percentEncode(versionId)}` : '');
const refusedAsChanged = (from: StoredObject) => (error: unknown) =>
  Promise.reject(isPreconditionFailure(error) ? changed(from, error) : error);
const changed = ({ name }: StoredObject, cause?: unknown) => replaced(name, cause, 'copy');

interface Copy {
  from: StoredObject;
  to: S3Location;
  /** Names the source, and holds it to its version. */
  pinned: Partial<ObjectInput>;
}

const keptFor = async (job: Job, from: StoredObject, to: S3Location) =>
  mayBeOneBucket(from.location, to) && from.location.key === to.key
    ? keptInPlace(job, await from.describe())
    : undefined;

/** The store itself carries the headers over, unless one of them is to change. */
async function copyWhole(job: Job, { from, to, pinned }: Copy, isMarked: boolean): Promise<Stored> {
  const { settings } = job;
  const { metadata, contentType, cacheControl, contentEncoding, contentDisposition, noClobber, noTags } = settings;
  const isRedescribed = metadata || contentType || cacheControl || contentEncoding || contentDisposition || isMarked;
  const properties = isRedescribed ? await from.properties(isMarked) : {};
  const all = headersOf(settings, to, properties);
  const { dropsTags, copiesIfAbsent } = await job.storeOf(to.bucket);
  if (noClobber) await checkAbsent(job, to, true);
  const lostTags =
    dropsTags &&
    (all.Tagging ?? (noTags ? '' : properties.inherited?.TagCount && (await inheritedTags(job, properties))));
  const stored = await sendCopy(job, from, to, {
    ...all,
    ...(isRedescribed ? { MetadataDirective: 'REPLACE' } : { ContentType: undefined }),
    ...(await keptFor(job, from, to)),
    ...pinned,
    TaggingDirective: all.Tagging || noTags ? 'REPLACE' : undefined,
    IfNoneMatch: noClobber && copiesIfAbsent ? '*' : undefined,
  });
  if (typeof lostTags === 'string') await setTags(job, to, lostTags, stored.versionId);
  return stored;
}

async function sendCopy(job: Job, from: StoredObject, to: S3Location, input: ObjectInput): Promise<Stored> {
  const { etag, size } = await from.facts();
  // A copy onto itself is how an object gets another class or other headers, and it may get another ETag too.
  const isInPlace = nameOf(from.location) === nameOf(to);
  let sends = 0;
  try {
    const { ETag, VersionId } = await job.send('CopyObject', input, { onWire: () => sends++ });
    // Ceph ignores the condition. Another ETag may also just be that of other parts.
    const isSure = isInPlace || bareETag(ETag) === etag || (await job.storeOf(to.bucket)).pinsCopySource;
    if (!isSure && !(await from.isUnchanged())) throw changed(from);
    return { etag: bareETag(ETag), versionId: VersionId };
  } catch (error) {
    if (!isPreconditionFailure(error)) throw error;
    if (isInPlace && sends > 1) {
      // An earlier try, whose reply was lost, may be what changed it.
      const found = await job.send('HeadObject', addressOf(to));
      const asked = { Metadata: (await from.describe()).Metadata, ...input };
      if (found.ContentLength === size && hasHeaders(found, asked)) return { etag, versionId: found.VersionId };
    }
    if (!input.IfNoneMatch || !(await from.isUnchanged())) throw error;
    // Either condition gives the same error. An object equal to the source is what an earlier try would have left.
    const found = await job.send('HeadObject', addressOf(to));
    if (bareETag(found.ETag) !== etag) throw alreadyExists(formatS3Uri(to));
    return { etag, versionId: found.VersionId };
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

async function copyInParts(job: Job, { from, to, pinned }: Copy, partSize: number, { isMarked, fill }: Copying) {
  const { VersionId, ContentLength } = await from.describe();
  // To name a version takes a right of its own. Without it, the condition and a last look hold the source still.
  let version = queryFor(from.location.versionId ?? (VersionId === 'null' ? undefined : VersionId));
  const [spelling, otherSpelling] = await spellingsOf(job, from.location);
  const [object, own] = [await newObjectFor(job, to, from, isMarked), await keptFor(job, from, to)];
  const described = own ? { headers: { ...object.headers, ...own } } : object;
  const kept = await beginUpload(job, { ...described, location: to, partSize }, from);
  let condition = pinned.CopySourceIfMatch;
  const copyPart: WritePart = (piece, part) => {
    const copyFrom = (name = '', pin = version, CopySourceIfMatch = condition): Promise<void> =>
      kept.upload.copyPart(piece, part, { CopySource: name + pin, CopySourceIfMatch }).catch((error) => {
        if (isPreconditionFailure(error)) throw changed(from, error);
        // R2 has no conditions here, and the last look holds the source still.
        if (CopySourceIfMatch && isUnimplemented(error)) {
          condition = '';
          return copyFrom(name, pin);
        }
        if (!pin || from.location.versionId || !isDenied(error)) throw error;
        version = '';
        return copyFrom(name);
      });
    return copyFrom(spelling).catch((error) =>
      otherSpelling && isAbsent(error) ? copyFrom(otherSpelling) : Promise.reject(error),
    );
  };
  return kept.seeThrough(async () => {
    await fill({
      partSize: kept.partSize,
      atOnce: PARTS.atOnce,
      isInStore: true,
      write: (_, { eachPart }) => eachPart(job, copyPart),
    });
    // Ceph ignores the condition.
    if (!version && !(await from.isUnchanged())) throw changed(from);
    return kept.upload.complete(ContentLength);
  });
}

interface Copying {
  /** Whether a later sync must be able to recognise the copy. */
  isMarked: boolean;
  fill: Fill;
}

/** It goes in parts if it is larger than the part size, or than a store copies in one call. */
export const copyObject = (
  parent: Job,
  from: StoredObject,
  to: S3Location,
  { isMarked, fill }: Copying,
): Promise<Stored> =>
  from.pinned(async (etag) => {
    const { size } = await from.facts();
    // A listing shows a copy to be the same only if its ETag is, and for that its parts must be.
    const [sameParts] = isMarked && etag.includes('-') ? likelyPartSizes(size, partsInEtag(etag), undefined) : [];
    const partSize = chosenPartSize(parent.settings) ?? sameParts;
    const { copiesOnlyWhole, largestCopy = MAX_PART_SIZE } = await parent.storeOf(to.bucket);
    const isWhole = size <= Math.min(partSize ?? Infinity, largestCopy) || copiesOnlyWhole;
    const wanted = Math.min(partSize ?? PARTS.size, largestCopy);
    const each = isWhole
      ? size
      : uploadPartSize(size, wanted, await mostPartsFor(parent, to.bucket, countParts(size, wanted)));
    const { policy } = parent.spec;
    const job = parent.with({
      settings: { ...parent.settings, checksum: 'none' },
      policy: { ...policy, stallTimeout: policy.stallTimeout + each / SLOWEST_COPY },
    });
    const pinned = {
      CopySource: sourceOf(from.location) + queryFor(from.location.versionId),
      CopySourceIfMatch: await from.condition(),
    };
    if (!isWhole) return copyInParts(job, { from, to, pinned }, each, { isMarked, fill });
    await clearKept(job, to, from);
    const etags = standingOf(job.engine, `ETags of copies in ${to.bucket}`);
    const copy = (within: Job, isNoted: boolean) =>
      copyWhole(within, { from, to, pinned }, isNoted).catch(refusedAsChanged(from));
    const isNoted =
      isMarked && Boolean(etag.includes('-') || etags.hasMisled || job.settings.sse?.startsWith('aws:kms'));
    let stored = await copy(job, isNoted);
    // As under KMS, the copy has another ETag, so only a note can tell the next sync what it is a copy of.
    if (isMarked && !isNoted && stored.etag !== etag) {
      etags.hasMisled = true;
      stored = await copy(job.under(job.signal, { noClobber: false }), true);
    }
    job.spec.meter?.advance(size);
    return stored;
  });
