// The calls on objects, built and read without the SDK. Loading that takes a quarter of a second, and its middleware
// about 2 ms for each call until the JIT has warmed up. In a burst, every sensor would wait behind the others'.
import { isArchiveClass } from '../../config/stores.js';
import { encodeKey } from '../../config/syntax/s3-uri.js';
import { badReply } from '../failure.js';
import { rangeFor } from '../http/receiver.js';
import type { Reply } from '../http/reply-parser.js';
import type { ObjectInput, ObjectOperation, ObjectReply, S3Call } from '../messages.js';
import { element, textOf } from './xml.js';

/** A request before it is signed. `path` is below the bucket's, and percent-encoded. */
export interface Draft {
  method: string;
  path: string;
  query: Record<string, string | number | undefined>;
  headers: Record<string, string>;
  body?: string;
}

const METHOD_OF: Record<ObjectOperation, string> = {
  PutObject: 'PUT',
  UploadPart: 'PUT',
  CopyObject: 'PUT',
  UploadPartCopy: 'PUT',
  GetObject: 'GET',
  HeadObject: 'HEAD',
  DeleteObject: 'DELETE',
  AbortMultipartUpload: 'DELETE',
  CreateMultipartUpload: 'POST',
  CompleteMultipartUpload: 'POST',
};

const DESCRIBING = {
  BucketKeyEnabled: 'x-amz-server-side-encryption-bucket-key-enabled',
  CacheControl: 'cache-control',
  ContentDisposition: 'content-disposition',
  ContentEncoding: 'content-encoding',
  ContentLanguage: 'content-language',
  ContentType: 'content-type',
  Expires: 'expires',
  ServerSideEncryption: 'x-amz-server-side-encryption',
  SSEKMSKeyId: 'x-amz-server-side-encryption-aws-kms-key-id',
  StorageClass: 'x-amz-storage-class',
  WebsiteRedirectLocation: 'x-amz-website-redirect-location',
};
const HEADER_OF: Partial<Record<keyof ObjectInput, string>> = {
  ...DESCRIBING,
  AcceptEncoding: 'accept-encoding',
  ACL: 'x-amz-acl',
  ChecksumAlgorithm: 'x-amz-checksum-algorithm',
  ChecksumMode: 'x-amz-checksum-mode',
  ChecksumType: 'x-amz-checksum-type',
  ContentMD5: 'content-md5',
  CopySource: 'x-amz-copy-source',
  CopySourceIfMatch: 'x-amz-copy-source-if-match',
  CopySourceRange: 'x-amz-copy-source-range',
  IfMatch: 'if-match',
  IfNoneMatch: 'if-none-match',
  MetadataDirective: 'x-amz-metadata-directive',
  Range: 'range',
  Tagging: 'x-amz-tagging',
  TaggingDirective: 'x-amz-tagging-directive',
};
const METADATA = 'x-amz-meta-';
const CHECKSUM = 'x-amz-checksum-';
/** A customer's key, and the large objects that Ceph has from its Swift API. */
const OPAQUE_ETAG = [
  'x-amz-server-side-encryption-customer-algorithm',
  'x-object-manifest',
  'x-object-meta-static-large-object',
];
const CHECKSUM_KINDS = ['crc64nvme', 'crc32c', 'crc32', 'sha256', 'sha1'] as const;

export const isObjectCall = (call: S3Call): call is S3Call<ObjectOperation> => call.operation in METHOD_OF;

function completionOf(parts: NonNullable<ObjectInput['Parts']>): string {
  const listed = parts.map(({ PartNumber, ETag, Checksums = {} }) => {
    const checksums = Object.entries(Checksums).map(([kind, value]) => element(`Checksum${kind.toUpperCase()}`, value));
    return `<Part>${element('PartNumber', PartNumber)}${element('ETag', ETag)}${checksums.join('')}</Part>`;
  });
  return `<CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">${listed.join('')}</CompleteMultipartUpload>`;
}

export function draftObjectCall({ operation, input, sink }: S3Call<ObjectOperation>): Draft {
  const headers: Record<string, string> = {};
  for (const field in input) {
    const [name, value] = [HEADER_OF[field as keyof ObjectInput], input[field as keyof ObjectInput]];
    if (name && value) headers[name] = value as string;
  }
  for (const name in input.Metadata) headers[METADATA + name] = input.Metadata[name] ?? '';
  if (input.Checksums) for (const [kind, value] of Object.entries(input.Checksums)) headers[CHECKSUM + kind] = value;
  if (sink?.done) headers.range = rangeFor(sink);
  if (input.Parts) headers['content-type'] = 'application/xml';
  // Without this, a CDN may compress the object on its way.
  if (operation === 'GetObject' || operation === 'HeadObject') headers['accept-encoding'] ??= 'identity';
  const uploads = operation === 'CreateMultipartUpload' ? '' : undefined;
  return {
    method: METHOD_OF[operation],
    path: `/${encodeKey(input.Key)}`,
    query: { partNumber: input.PartNumber, uploadId: input.UploadId, versionId: input.VersionId, uploads },
    headers,
    body: input.Parts && completionOf(input.Parts),
  };
}

const timeOf = (date: string | undefined) => Date.parse(date ?? '') || undefined;
const countOf = (text: string | undefined) => (text && /^\d+$/.test(text) ? Number(text) : undefined);

function describe({ status, headers }: Reply, reply: ObjectReply): ObjectReply {
  for (const [field, name] of Object.entries(DESCRIBING)) {
    if (headers[name]) reply[field as keyof typeof DESCRIBING] = headers[name];
  }
  const metadata = Object.keys(headers).filter((name) => name.startsWith(METADATA));
  reply.Metadata = Object.fromEntries(metadata.map((name) => [name.slice(METADATA.length), headers[name] ?? '']));
  reply.ContentLength = countOf(status === 206 ? headers['content-range']?.split('/')[1] : headers['content-length']);
  const parts = countOf(headers['x-amz-mp-parts-count']);
  if (parts) reply.Part = { length: countOf(headers['content-length']), count: parts };
  reply.HasOpaqueETag = reply.ServerSideEncryption?.startsWith('aws:kms') || OPAQUE_ETAG.some((name) => headers[name]);
  reply.IsPartial = status === 206;
  reply.ChecksumType = headers['x-amz-checksum-type'];
  reply.IsLocked = headers['x-amz-object-lock-legal-hold'] === 'ON' || 'x-amz-object-lock-mode' in headers;
  const restore = headers['x-amz-restore'];
  if (restore) reply.Archive = /ongoing-request="?true/.test(restore) ? 'restoring' : 'restored';
  else if (headers['x-amz-archive-status'] || isArchiveClass(reply.StorageClass)) reply.Archive = 'archived';
  reply.TagCount = countOf(headers['x-amz-tagging-count']);
  reply.LastModified = timeOf(headers['last-modified']);
  reply.RepliedAt = timeOf(headers.date);
  return reply;
}

export function readObjectReply(operation: ObjectOperation, reply: Reply, xml: string): ObjectReply {
  const { headers, status } = reply;
  const result: ObjectReply = { ETag: headers.etag, VersionId: headers['x-amz-version-id'] };
  // With a range they may be those of one part.
  for (const kind of status === 206 ? [] : CHECKSUM_KINDS) {
    if (headers[CHECKSUM + kind]) result.Checksums = { ...result.Checksums, [kind]: headers[CHECKSUM + kind] };
  }
  if (operation === 'GetObject' || operation === 'HeadObject') return describe(reply, result);
  if (xml === '') return result;
  result.ETag = textOf(xml, 'ETag');
  result.UploadId = textOf(xml, 'UploadId');
  result.RepliedAt = timeOf(headers.date);
  // Ceph 16 leaves a completion's ETag empty.
  const isWhole = result.UploadId || result.ETag || (operation === 'CompleteMultipartUpload' && textOf(xml, 'Key'));
  if (!isWhole && METHOD_OF[operation] !== 'DELETE')
    throw badReply(`the reply to ${operation} has no ETag or upload id`, status);
  return result;
}
