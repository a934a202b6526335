import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { invalid, S3ndError } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';

export interface ObjectVersion {
  key: string;
  versionId: string;
  isLatest: boolean;
  /** A delete marker has no size and no ETag. */
  isDeleteMarker: boolean;
  size?: number;
  etag?: string;
  modified?: Date;
}

/** A store without versions may ignore the id, and would then serve or delete the current object in its place. */
export function checkIsVersion(location: S3Location, { VersionId = 'null' }: ObjectReply): void {
  if (location.versionId !== undefined && VersionId !== location.versionId)
    throw invalid(`the store did not answer with version ${location.versionId} of ${formatS3Uri(location)}`);
}

/** The versions of each key come together, the newest first. */
export async function* listVersions(job: Job, { bucket, key }: S3Location, Delimiter?: string) {
  for (let from: { KeyMarker?: string; VersionIdMarker?: string } = {}; ; ) {
    const page = await job.send('ListObjectVersions', { Bucket: bucket, Prefix: key || undefined, Delimiter, ...from });
    const entries = [
      ...(page.Versions ?? []),
      ...(page.DeleteMarkers ?? []).map((marker) => ({ ...marker, ETag: undefined, Size: undefined })),
    ];
    const versions = entries.map(
      ({ Key = '', VersionId = 'null', IsLatest = false, LastModified, Size, ETag }): ObjectVersion => ({
        key: Key,
        versionId: VersionId,
        isLatest: IsLatest,
        isDeleteMarker: Size === undefined,
        size: Size,
        etag: ETag?.replaceAll('"', ''),
        modified: LastModified,
      }),
    );
    versions.sort(
      (a, b) =>
        compareKeys(a.key, b.key) || Number(b.isLatest) - Number(a.isLatest) || Number(b.modified) - Number(a.modified),
    );
    yield { versions, prefixes: (page.CommonPrefixes ?? []).map(({ Prefix = '' }) => Prefix) };
    if (!page.IsTruncated) return;
    const { NextKeyMarker: KeyMarker, NextVersionIdMarker } = page;
    if (!KeyMarker || (KeyMarker === from.KeyMarker && (NextVersionIdMarker || undefined) === from.VersionIdMarker))
      throw new S3ndError('STORE_ERROR', 'the store cut the listing short without saying where it goes on');
    from = { KeyMarker, VersionIdMarker: NextVersionIdMarker || undefined };
  }
}
