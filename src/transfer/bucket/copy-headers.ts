// The headers of a new object: what the user asked for, over what it takes from its source.

import { extname } from 'node:path';
import type * as MimeTypes from 'mime-types';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { spell, type TransferSettings } from '../../config/transfer-options.js';
import { StoreError } from '../../errors.js';
import { lazily } from '../../package.js';
import type { Described, ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Properties, Source } from '../move/ends.js';
import { formatTags } from '../objects/headers.js';
import { EXTRAS, type Extra, type NewObject, warnOfDropped } from '../upload/extras.js';
import { normalized } from '../upload/store-state.js';

const mimeTypes = lazily<typeof MimeTypes>('mime-types');

/** The table is loaded on first use, which a download never makes. */
export function detectContentType(...names: string[]): string {
  for (const extension of names.map(extname).filter(Boolean)) {
    const type = mimeTypes().types[extension.slice(1).toLowerCase()];
    if (type) return type;
  }
  return 'application/octet-stream';
}

/** Ceph serves this for what a recent SDK has uploaded, and AWS refuses it on a plain body. */
const withoutChunking = (encoding: string | undefined) =>
  encoding?.replace(/^aws-chunked *,? *| *, *aws-chunked/g, '') || undefined;

/**
 * R2 refuses ACLs and some classes, so nothing is sent unless asked for. The record of --continue holds a hash of
 * this, so the order of the fields is part of its format.
 */
export const headersOf = (
  settings: TransferSettings,
  { bucket, key }: S3Location,
  { inherited, marks }: Properties,
  name = '',
): ObjectInput => ({
  Bucket: bucket,
  Key: key,
  ContentType: settings.contentType ?? inherited?.ContentType ?? detectContentType(key, name),
  CacheControl: settings.cacheControl ?? inherited?.CacheControl,
  ContentEncoding: settings.contentEncoding ?? withoutChunking(inherited?.ContentEncoding),
  ContentDisposition: settings.contentDisposition ?? inherited?.ContentDisposition,
  Metadata: inherited || marks ? { ...inherited?.Metadata, ...settings.metadata, ...marks } : settings.metadata,
  Tagging: settings.tag && formatTags(settings.tag),
  StorageClass: settings.storageClass,
  ACL: settings.acl,
  ServerSideEncryption: settings.sse ?? (settings.sseKmsKeyId ? 'aws:kms' : undefined),
  SSEKMSKeyId: settings.sseKmsKeyId,
  ContentLanguage: inherited?.ContentLanguage,
  Expires: inherited?.Expires,
  WebsiteRedirectLocation: inherited?.WebsiteRedirectLocation,
});

/** As the header has them. Not every store counts the tags in its reply to a HEAD, so they may be asked for in vain. */
export async function inheritedTags(job: Job, { inherited, tags }: Properties): Promise<string | undefined> {
  if (job.settings.noTags || job.settings.tag) return undefined;
  const found = await tags?.().catch((error) => {
    if (!(error instanceof StoreError) || (error.retryable && inherited?.TagCount)) throw error;
    if (inherited?.TagCount) warnOfDropped(job, EXTRAS.Tagging, 'the source does not let them be read');
  });
  return (found && formatTags(found)) || undefined;
}

/** For an object that is written anew, and so gets nothing from its source by itself. */
export async function newObjectFor(job: Job, to: S3Location, source: Source, isMarked = false): Promise<NewObject> {
  const properties = (await source.properties?.(isMarked)) ?? {};
  const headers = headersOf(job.settings, to, properties, source.name);
  if (!properties.inherited) return { headers };
  const tags = await inheritedTags(job, properties);
  const extras = [tags && 'Tagging', headers.WebsiteRedirectLocation && 'WebsiteRedirectLocation'].filter(
    Boolean,
  ) as Extra[];
  return { headers: { ...headers, Tagging: headers.Tagging ?? tags }, extras };
}

/** A store gives a copy only what its request names. One that replaces its own source must keep what was not to change. */
export function keptInPlace({ settings }: Job, source: Described): Described {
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

const CARRIED = [
  'ContentType',
  'CacheControl',
  'ContentEncoding',
  'ContentDisposition',
  'ContentLanguage',
  'Expires',
  'WebsiteRedirectLocation',
] as const;

/** By name, all that a copy should carry, in a form in which stores do not differ. What s3nd notes for itself is left out. */
export function labelsOf(described: Described, tags: Iterable<[string, string]>): Map<string, string> {
  const headers = { ...described, ContentEncoding: withoutChunking(described.ContentEncoding) };
  const metadata = normalized(described.Metadata).filter((entry) => !/^(sha256|s3nd-source-etag):/.test(entry));
  return new Map([
    ...CARRIED.flatMap((name) =>
      headers[name] ? [[spell(name, '-').slice(1), headers[name].replace(/\s/g, '')] as const] : [],
    ),
    ...metadata.map((entry) => [`metadata ${entry.split(':')[0]}`, entry] as const),
    ...Array.from(tags, ([name, value]) => [`tag ${name}`, value] as const),
  ]);
}
