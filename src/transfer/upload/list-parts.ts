import type { S3Location } from '../../config/syntax/s3-uri.js';
import { bareETag } from '../../config/syntax/s3-uri.js';
import type { CompletedPart } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { addressOf } from '../objects/headers.js';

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
