// Whether a reply proves that the store did what was asked. A gateway's sign-in page or a web server can say 200 too.

import { isThrottling } from '../../config/stores.js';
import { badReply, ReplyError } from '../failure.js';
import type { Reply, ReplyHeaders } from '../http/reply-parser.js';
import { reasonOf } from '../http/reply-parser.js';
import type { Operation } from '../messages.js';
import { rootOf, textOf } from './xml.js';

/** The root element of each reply that has one. */
const ROOT: Partial<Record<Operation, RegExp>> = {
  CreateMultipartUpload: /^(Initiate|Create)MultipartUpload/,
  CompleteMultipartUpload: /^CompleteMultipartUpload/,
  CopyObject: /^CopyObjectResult$/,
  UploadPartCopy: /^Copy(Part|Object)Result$/,
  ListObjectsV2: /^List(Bucket|Objects)/,
  ListObjects: /^List(Bucket|Objects)/,
  ListParts: /^List(Parts|MultipartUpload)Result$/,
  ListMultipartUploads: /^ListMultipartUploads/,
  ListObjectVersions: /^List(Object)?Versions/,
  ListBuckets: /^List(AllMy)?Buckets/,
  DeleteObjects: /^Delete(Objects)?Result$/,
  GetObjectTagging: /Tagging/,
  GetBucketLocation: /Location/,
  GetBucketVersioning: /Versioning/,
};

/** Errors under 500 that a second try can cure. */
const PASSING = new Set([
  'BadDigest',
  'ConditionalRequestConflict',
  'IncompleteBody',
  'OperationAborted',
  'RequestTimeout',
  'XAmzContentSHA256Mismatch',
]);
const MAX_RETRY_AFTER_MS = 20_000;
const MAX_MESSAGE = 1000;

const hasStoreHeader = (headers: ReplyHeaders) =>
  Object.keys(headers).some((name) => /^x-(amz|goog|guploader)-/.test(name));
const isPage = (headers: ReplyHeaders) => /html/i.test(headers['content-type'] ?? '');

/** A web server gives its pages ETags too, but not in S3's shape. */
export function describesObject(headers: ReplyHeaders): boolean {
  const { etag } = headers;
  return Boolean(etag && (!isPage(headers) || /[\da-f]{32}/i.test(etag))) || hasStoreHeader(headers);
}

export const notFromStore = (operation: string, status: number) =>
  badReply(
    `the reply to ${operation} is not a store's; is the endpoint an S3 API, and is a sign-in page in the way?`,
    status,
  );

/** A store names its error in the body. A reply to HEAD has none, so there the headers must tell. */
function authorOf(operation: Operation, headers: ReplyHeaders, body: string, named: string | undefined) {
  if (named || (operation.startsWith('Head') && hasStoreHeader(headers))) return 'store';
  return body !== '' || !/xml/i.test(headers['content-type'] ?? 'xml') ? 'gateway' : undefined;
}

function refusal(operation: Operation, { status, headers }: Reply, xml: string): ReplyError {
  const named = textOf(xml, 'Code')?.trim();
  const author = authorOf(operation, headers, xml, named);
  const code = named?.slice(0, 100) || (status < 300 ? 'InvalidResponse' : reasonOf(status).replace(/\W/g, ''));
  const isStray = status === 404 && author !== 'store' && (author || !operation.startsWith('Head'));
  const message = isStray
    ? "the answer is not the store's own; is a gateway in the way?"
    : ((named && textOf(xml, 'Message')?.slice(0, MAX_MESSAGE)) ?? '');
  const isPassing = status < 300 || (status >= 500 && status !== 501) || status === 408 || PASSING.has(code);
  // After this, AWS wants the whole upload again.
  const isSpoiled = operation === 'CompleteMultipartUpload' && code === 'ConditionalRequestConflict';
  return new ReplyError({
    message: message === code ? '' : message,
    retryable: (isPassing && !isSpoiled) || isThrottling(status, code),
    retryAfter: Math.min(Number(headers['retry-after']) * 1000 || 0, MAX_RETRY_AFTER_MS),
    store: {
      status,
      code,
      author,
      requestId: headers['x-amz-request-id'] ?? textOf(xml, 'RequestId'),
      bucketRegion: headers['x-amz-bucket-region'] ?? textOf(xml, 'Region'),
    },
  });
}

function isProven(operation: Operation, { status, headers }: Reply, body: string, root = ''): boolean {
  // Google lists versions under this root. A store that ignores the question lists its objects under it.
  if (operation === 'ListObjectVersions' && root === 'ListBucketResult') return !body.includes('<Contents>');
  if (ROOT[operation]) return ROOT[operation].test(root);
  if (operation === 'GetObject' || operation === 'HeadObject') return describesObject(headers);
  if (body.trim() !== '') return false;
  if (operation === 'PutObject' || operation === 'UploadPart') return Boolean(headers.etag) && describesObject(headers);
  return status === 204 || hasStoreHeader(headers) || (/^(Head|Create)Bucket$/.test(operation) && !isPage(headers));
}

/** Throws unless the call succeeded. An error inside a 200 is an error. */
export function judge(operation: Operation, reply: Reply, body: string): void {
  const root = body && !(operation === 'GetObject' && reply.status < 300) ? rootOf(body) : undefined;
  if (reply.status >= 300 || root === 'Error') throw refusal(operation, reply, body);
  if (!isProven(operation, reply, body, root)) throw notFromStore(operation, reply.status);
}
