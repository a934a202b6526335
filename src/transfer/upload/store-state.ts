// What the store has of a multipart upload. When the reply to a completion is lost, only that tells whether it took effect.

import { isDeepStrictEqual } from 'node:util';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { bareETag } from '../../config/syntax/s3-uri.js';
import type { CompletedPart, Described, ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { type Description, describeObject, isProvenGone } from '../objects/describe.js';
import { addressOf, withWordsDecoded } from '../objects/headers.js';

export interface Expected {
  size: number;
  etag: string;
  /** Absent for a resumed upload, whose first run chose them. */
  headers?: Partial<ObjectInput>;
  /** When the upload was created, by the store's clock. */
  createdAt?: number;
}

/** Dates are in whole seconds, and an object's may be that of its upload's creation, just before the reply's. */
const DATE_SLACK_MS = 2000;

/** Stores respell `_` in a name, fold white space, and encode again what is not ASCII. */
export function normalized(metadata: Described['Metadata'] = {}): string[] {
  const entries = Object.entries(metadata).map(
    ([name, value]) => `${name.toLowerCase().replaceAll('_', '-')}:${withWordsDecoded(value).replace(/\s+/g, '')}`,
  );
  return entries.filter((entry) => !entry.endsWith(':')).sort();
}

export function hasHeaders(found: Described, asked: Described): boolean {
  const typeOf = ({ ContentType }: Described) => ContentType?.split(';')[0]?.trim().toLowerCase();
  const isAsAsked = (name: keyof Described) => !asked[name] || found[name] === asked[name];
  return (
    isDeepStrictEqual(normalized(found.Metadata), normalized(asked.Metadata)) &&
    (!asked.ContentType || typeOf(found) === typeOf(asked)) &&
    (['CacheControl', 'ContentEncoding', 'ContentDisposition', 'ServerSideEncryption'] as const).every(isAsAsked) &&
    (!asked.StorageClass || (found.StorageClass ?? 'STANDARD') === asked.StorageClass)
  );
}

/** Whether the store has stopped knowing the upload; undefined if it will not say. */
const isGone = (job: Job, location: S3Location, UploadId: string) =>
  job.send('ListParts', { ...addressOf(location), UploadId, MaxParts: 1 }).then(
    () => false,
    (error) => isProvenGone(error) || undefined,
  );

/**
 * The object, if this very upload made it: the upload is no longer open, and the object has its bytes and its headers,
 * and is no older than it. An earlier upload of the same bytes proves nothing.
 */
export async function findCompleted(
  job: Job,
  location: S3Location,
  uploadId: string,
  expected: Expected,
  saidGone: boolean,
): Promise<Description | undefined> {
  const { size, etag, headers, createdAt = 0 } = expected;
  if (!saidGone && !(await isGone(job, location, uploadId))) return undefined;
  const found = await describeObject(job, location).catch(() => undefined);
  if (found?.ContentLength !== size || bareETag(found.ETag) !== etag) return undefined;
  if ((found.LastModified ?? Infinity) < createdAt - DATE_SLACK_MS) return undefined;
  return !headers || hasHeaders(found, headers) ? found : undefined;
}

export interface SentPart extends CompletedPart {
  size: number;
  /** What its bytes were: their SHA-256, or `copied`. An ETag need not tell. */
  proof?: string;
}

export const isSame = (part: SentPart, other: SentPart | undefined) =>
  bareETag(part.ETag) === bareETag(other?.ETag) && part.size === other?.size;

export async function listParts(job: Job, location: S3Location, UploadId: string) {
  const parts = new Map<number, SentPart>();
  for (let PartNumberMarker: string | undefined; ; ) {
    const page = await job.send('ListParts', { ...addressOf(location), UploadId, PartNumberMarker });
    for (const { PartNumber = 0, ETag = '', Size: size = 0, ...part } of page.Parts ?? []) {
      const Checksums = { crc32: part.ChecksumCRC32, crc32c: part.ChecksumCRC32C, crc64nvme: part.ChecksumCRC64NVME };
      parts.set(PartNumber, { PartNumber, ETag, size, Checksums });
    }
    if (!page.IsTruncated || page.NextPartNumberMarker === PartNumberMarker)
      return { parts, algorithm: page.ChecksumAlgorithm };
    PartNumberMarker = page.NextPartNumberMarker;
  }
}
