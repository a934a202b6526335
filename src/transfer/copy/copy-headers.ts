// What a copy takes over from its source.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import type { Described, ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Description } from '../objects/describe.js';
import { objectHeaders } from '../objects/headers.js';
import { readTags } from '../objects/tags.js';

/** The source's own headers, under any that the user gave. */
export function headersFor({ settings }: Job, to: S3Location, source: Description) {
  const { ContentType, CacheControl, ContentEncoding, ContentDisposition, ContentLanguage, Expires } = source;
  const own = {
    contentType: ContentType,
    cacheControl: CacheControl,
    contentEncoding: ContentEncoding,
    contentDisposition: ContentDisposition,
  };
  const given = Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
  const metadata = { ...source.Metadata, ...settings.metadata };
  return { ...objectHeaders(to, { ...own, ...given, metadata }), ContentLanguage, Expires } satisfies ObjectInput;
}

/** A store gives a copy only what its request names. One that replaces its own source must keep what was not to change. */
export function keptInPlace({ settings }: Job, source: Description): Described {
  const { StorageClass, ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled, WebsiteRedirectLocation } = source;
  const sse =
    settings.sse ??
    (settings.sseKmsKeyId && !ServerSideEncryption?.startsWith('aws:kms') ? 'aws:kms' : ServerSideEncryption);
  return {
    StorageClass: settings.storageClass ?? StorageClass,
    ServerSideEncryption: sse,
    SSEKMSKeyId: settings.sseKmsKeyId ?? (sse?.startsWith('aws:kms') ? SSEKMSKeyId : undefined),
    BucketKeyEnabled: sse === 'aws:kms' ? BucketKeyEnabled : undefined,
    WebsiteRedirectLocation,
  };
}

export const tagsOf = async (job: Job, from: S3Location, { TagCount }: Description) =>
  TagCount ? readTags(job.atSource, from) : undefined;

/** For a copy that is written as a new object, and so gets no tags by itself. */
export async function headersAndTagsFor(job: Job, from: S3Location, to: S3Location, source: Description) {
  const headers = headersFor(job, to, source);
  return { ...headers, Tagging: headers.Tagging ?? (await tagsOf(job, from, source)) };
}
