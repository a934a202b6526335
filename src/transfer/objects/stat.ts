import { bareETag, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, isStoreError } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { describeWithChecksums, readTagSet } from './describe.js';
import { withWordsDecoded } from './headers.js';

export interface ObjectStat {
  uri: string;
  size: number;
  /** Without quotes. */
  etag: string;
  modified?: Date;
  versionId?: string;
  contentType?: string;
  cacheControl?: string;
  contentEncoding?: string;
  contentDisposition?: string;
  contentLanguage?: string;
  expires?: string;
  storageClass?: string;
  /** For an object in an archive class: whether it has been restored, and so can be read. */
  archive?: 'archived' | 'restoring' | 'restored';
  sse?: string;
  sseKmsKeyId?: string;
  metadata: Record<string, string>;
  /** Absent if the store will not tell them. */
  tags?: Record<string, string>;
  /** By algorithm, in base64 as the store gives them. One of the parts' checksums ends in `-` and their number. */
  checksums: Record<string, string>;
}

const readable = (value: string) => Buffer.from(withWordsDecoded(value), 'latin1').toString();

export async function statObject(job: Job, location: S3Location): Promise<ObjectStat> {
  const [found, tags] = await Promise.all([
    describeWithChecksums(job, location),
    readTagSet(job, location).catch(ignoring(isStoreError)),
  ]);
  return {
    uri: formatS3Uri(location),
    size: found.ContentLength,
    etag: bareETag(found.ETag),
    modified: found.LastModified === undefined ? undefined : new Date(found.LastModified),
    versionId: found.VersionId,
    contentType: found.ContentType,
    cacheControl: found.CacheControl,
    contentEncoding: found.ContentEncoding,
    contentDisposition: found.ContentDisposition && readable(found.ContentDisposition),
    contentLanguage: found.ContentLanguage,
    expires: found.Expires,
    storageClass: found.StorageClass,
    ...(found.Archive && { archive: found.Archive }),
    sse: found.ServerSideEncryption,
    sseKmsKeyId: found.SSEKMSKeyId,
    metadata: Object.fromEntries(Object.entries(found.Metadata ?? {}).map(([name, value]) => [name, readable(value)])),
    tags,
    checksums: { ...found.Checksums },
  };
}
