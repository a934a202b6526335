import { nameOf, percentEncode, type S3Location } from '../../config/syntax/s3-uri.js';
import { type Checksum, isCrc } from '../../config/syntax/values.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import type { Job } from '../engine/job.js';

export const addressOf = ({ bucket, key, versionId }: S3Location) => ({
  Bucket: bucket,
  Key: key,
  VersionId: versionId,
});

/** Names an object among all stores. An endpoint never holds credentials. */
export const placeOf = (job: Job, location: S3Location) =>
  `${job.engine.options.endpoint ?? 'aws'}/${nameOf(location)}`;

export const formatTags = (tags: Record<string, string>) =>
  Object.entries(tags)
    .map((pair) => pair.map(percentEncode).join('='))
    .join('&');

export const checksumOf = (settings: TransferSettings): Checksum => settings.checksum ?? 'sha256';

export const algorithmsFor = (checksum: Checksum): Algorithm[] => (checksum === 'none' ? [] : [checksum]);

export const hexToBase64 = (hex: string | undefined) => hex && Buffer.from(hex, 'hex').toString('base64');

/** SHA-256 goes as the signed payload hash, which also stores that predate `x-amz-checksum-*` verify. */
export const verificationOf = (checksum: Checksum, digests: Digests) => ({
  input: {
    ContentMD5: checksum === 'md5' ? hexToBase64(digests.md5) : undefined,
    Checksums: isCrc(checksum) ? { [checksum]: hexToBase64(digests[checksum]) } : undefined,
  },
  payloadSha256: checksum === 'sha256' ? digests.sha256 : undefined,
});

/** A header's bytes are read as Latin-1, and text beyond ASCII is usually an RFC 2047 word. */
export const withWordsDecoded = (value: string) =>
  value.replace(/=\?UTF-8\?B\?([\w+/=]*)\?=/gi, (_, base64) => Buffer.from(base64, 'base64').toString('latin1'));
