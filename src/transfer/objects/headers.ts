import { extname } from 'node:path';
import type * as MimeTypes from 'mime-types';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { percentEncode } from '../../config/syntax/s3-uri.js';
import { type Checksum, isCrc } from '../../config/syntax/values.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import { S3ndError } from '../../errors.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { requireModule } from '../../package.js';

let mimeTypes: typeof MimeTypes | undefined;

/** The table is loaded on first use, which a download never makes. */
export function detectContentType(...names: string[]): string {
  mimeTypes ??= requireModule('mime-types') as typeof MimeTypes;
  for (const name of names) {
    const type = mimeTypes.types[extname(name).slice(1).toLowerCase()];
    if (type) return type;
  }
  return 'application/octet-stream';
}

export const addressOf = ({ bucket, key, versionId }: S3Location) => ({
  Bucket: bucket,
  Key: key,
  VersionId: versionId,
});

export const formatTags = (tags: Record<string, string>) =>
  Object.entries(tags)
    .map((pair) => pair.map(percentEncode).join('='))
    .join('&');

/** What describes a new object. R2 refuses ACLs and some classes, so nothing is sent unless asked for. */
export const objectHeaders = (location: S3Location, settings: TransferSettings, path = '') => ({
  Bucket: location.bucket,
  Key: location.key,
  ContentType: settings.contentType ?? detectContentType(location.key, path),
  CacheControl: settings.cacheControl,
  ContentEncoding: settings.contentEncoding,
  ContentDisposition: settings.contentDisposition,
  Metadata: settings.metadata,
  Tagging: settings.tag && formatTags(settings.tag),
  StorageClass: settings.storageClass,
  ACL: settings.acl,
  ServerSideEncryption: settings.sse ?? (settings.sseKmsKeyId ? ('aws:kms' as const) : undefined),
  SSEKMSKeyId: settings.sseKmsKeyId,
});

export type ObjectHeaders = ReturnType<typeof objectHeaders>;

export const checksumOf = (settings: TransferSettings): Checksum => settings.checksum ?? 'sha256';

export const algorithmsFor = (checksum: Checksum): Algorithm[] => (checksum === 'none' ? [] : [checksum]);

export const hexToBase64 = (hex: string | undefined) => hex && Buffer.from(hex, 'hex').toString('base64');

/** SHA-256 goes as the signed payload hash, which also stores that predate `x-amz-checksum-*` verify. */
export const proofOf = (checksum: Checksum, digests: Digests) => ({
  input: {
    ContentMD5: checksum === 'md5' ? hexToBase64(digests.md5) : undefined,
    Checksums: isCrc(checksum) ? { [checksum]: hexToBase64(digests[checksum]) } : undefined,
  },
  payloadSha256: checksum === 'sha256' ? digests.sha256 : undefined,
});

export const expectedDigests = ({ expectMd5, expectSha256 }: TransferSettings) =>
  [
    ['md5', expectMd5],
    ['sha256', expectSha256],
  ].filter((pair): pair is ['md5' | 'sha256', string] => pair[1] !== undefined);

export function checkExpected(settings: TransferSettings, digests: Digests): void {
  for (const [algorithm, expected] of expectedDigests(settings)) {
    if (digests[algorithm] === expected) continue;
    const found = `the input's ${algorithm} is ${digests[algorithm]}, not the expected ${expected}`;
    throw new S3ndError('CHECKSUM_MISMATCH', `checksum mismatch: ${found}; nothing was stored`);
  }
}

export const bareETag = (etag: string | undefined) => etag?.replace(/^W\/|"/g, '') ?? '';
