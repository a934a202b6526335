// The calls made once for each file or part are built here. Through the SDK's middleware each costs about 2 ms of CPU
// until the JIT has warmed up, which takes thousands of calls, and in a burst every sensor waits behind the others'.

import type { Credentials } from '../../config/engine-options.js';
import { encodeKey, percentEncode } from '../../config/s3-uri.js';
import { VERSION } from '../../version.js';
import type { Head } from '../http/exchange.js';
import type { ReplyHeaders } from '../http/reply-parser.js';
import type { Input, ObjectReply, S3Call, Target } from '../messages.js';
import { sign } from './signature.js';

const METHOD_OF = { PutObject: 'PUT', UploadPart: 'PUT', GetObject: 'GET', HeadObject: 'HEAD' };

type ObjectCall = S3Call<keyof typeof METHOD_OF>;
type Fields = Partial<Input<'PutObject'> & Input<'UploadPart'> & Input<'GetObject'>>;

const HEADER_OF: Record<Exclude<keyof Fields, 'Bucket' | 'Key' | 'Metadata' | 'PartNumber' | 'UploadId'>, string> = {
  ACL: 'x-amz-acl',
  ChecksumCRC32: 'x-amz-checksum-crc32',
  ContentMD5: 'content-md5',
  ContentType: 'content-type',
  IfMatch: 'if-match',
  Range: 'range',
  ServerSideEncryption: 'x-amz-server-side-encryption',
  SSEKMSKeyId: 'x-amz-server-side-encryption-aws-kms-key-id',
  StorageClass: 'x-amz-storage-class',
};
const HEADER_FIELDS = Object.entries(HEADER_OF) as [keyof typeof HEADER_OF, string][];
const METADATA = 'x-amz-meta-';
const SHA256_OF_NOTHING = 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855';

export const isObjectCall = (call: S3Call): call is ObjectCall => call.operation in METHOD_OF;

let parsed = { text: '', host: '', pathname: '' };

/** Nearly every call goes where the one before it went. */
function urlOf({ url: text }: Target) {
  if (parsed.text !== text) {
    const { host, pathname } = new URL(text);
    parsed = { text, host, pathname };
  }
  return parsed;
}

export const objectPath = (bucketUrl: { pathname: string }, key: string) =>
  `${bucketUrl.pathname.replace(/\/$/, '')}/${encodeKey(key)}`;

export function signedRequest(call: ObjectCall, credentials: Credentials, at: number): Head {
  const input: Fields = call.input;
  const method = METHOD_OF[call.operation];
  const url = urlOf(call.target);
  const headers: Record<string, string> = {
    host: url.host,
    'x-amz-content-sha256': call.source ? (call.payloadSha256 ?? 'UNSIGNED-PAYLOAD') : SHA256_OF_NOTHING,
  };
  for (const [field, header] of HEADER_FIELDS) {
    const value = input[field];
    if (value) headers[header] = value;
  }
  for (const [name, value] of Object.entries(input.Metadata ?? {})) headers[METADATA + name] = value;
  const path = objectPath(url, input.Key ?? '');
  const query = input.UploadId ? `partNumber=${input.PartNumber}&uploadId=${percentEncode(input.UploadId)}` : '';
  sign({ method, path, query, headers }, credentials, call.target.region, at);
  // Proxies rewrite these two, so they stay out of the signature.
  if (call.source) headers['content-length'] = String(call.source.length);
  headers['user-agent'] = `s3nd/${VERSION}`;
  return { method, path: query ? `${path}?${query}` : path, headers };
}

export function objectReply(headers: ReplyHeaders): ObjectReply {
  const metadata = Object.keys(headers).filter((name) => name.startsWith(METADATA));
  return {
    ETag: headers.etag,
    ContentLength: headers['content-length'] ? Number(headers['content-length']) : undefined,
    VersionId: headers['x-amz-version-id'],
    ChecksumCRC32: headers['x-amz-checksum-crc32'],
    Metadata: Object.fromEntries(metadata.map((name) => [name.slice(METADATA.length), headers[name] ?? ''])),
  };
}
