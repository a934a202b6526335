// The two calls that carry file bytes are built here. Through the SDK's middleware each costs over 2 ms of CPU until
// the JIT has warmed up, which it never does at a few dozen calls a burst, and every sensor waits behind the others'.
import type { IncomingHttpHeaders } from 'node:http';
import type { Credentials } from '../config/engine-options.js';
import { encodeKey, percentEncode } from '../config/s3-uri.js';
import { VERSION } from '../version.js';
import type { Head } from './exchange.js';
import type { Input, PutOutput, S3Call } from './messages.js';
import { sign } from './signature.js';

type PutCall = S3Call<'PutObject' | 'UploadPart'>;
type PutInput = Partial<Input<'PutObject'> & Input<'UploadPart'>>;

const HEADER_OF: Record<Exclude<keyof PutInput, 'Bucket' | 'Key' | 'Metadata' | 'PartNumber' | 'UploadId'>, string> = {
  ACL: 'x-amz-acl',
  ChecksumCRC32: 'x-amz-checksum-crc32',
  ContentMD5: 'content-md5',
  ContentType: 'content-type',
  ServerSideEncryption: 'x-amz-server-side-encryption',
  SSEKMSKeyId: 'x-amz-server-side-encryption-aws-kms-key-id',
  StorageClass: 'x-amz-storage-class',
};

export const isPut = (call: S3Call): call is PutCall =>
  call.operation === 'PutObject' || call.operation === 'UploadPart';

export const objectPath = (bucketUrl: URL, key: string) => `${bucketUrl.pathname.replace(/\/$/, '')}/${encodeKey(key)}`;

export function signedPut(call: PutCall, credentials: Credentials, at: Date): Head {
  const input: PutInput = call.input;
  const url = new URL(call.target.url);
  const headers: Record<string, string> = {
    host: url.host,
    'x-amz-content-sha256': call.payloadSha256 ?? 'UNSIGNED-PAYLOAD',
  };
  for (const [field, header] of Object.entries(HEADER_OF)) {
    const value = input[field as keyof typeof HEADER_OF];
    if (value) headers[header] = value;
  }
  for (const [name, value] of Object.entries(input.Metadata ?? {})) headers[`x-amz-meta-${name}`] = value;
  const path = objectPath(url, input.Key ?? '');
  const query = input.UploadId ? `partNumber=${input.PartNumber}&uploadId=${percentEncode(input.UploadId)}` : '';
  sign({ method: 'PUT', path, query, headers }, credentials, call.target.region, at);
  // Proxies rewrite these two, so they stay out of the signature.
  headers['content-length'] = String(call.source?.length ?? 0);
  headers['user-agent'] = `s3nd/${VERSION}`;
  return { method: 'PUT', path: query ? `${path}?${query}` : path, headers };
}

export const putOutput = (headers: IncomingHttpHeaders): PutOutput => ({
  ETag: headers.etag,
  VersionId: headers['x-amz-version-id'] as string | undefined,
  ChecksumCRC32: headers['x-amz-checksum-crc32'] as string | undefined,
});
