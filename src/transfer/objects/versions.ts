import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { invalid } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { markedPages } from './listing.js';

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
  const asked = { Bucket: bucket, Prefix: key || undefined, Delimiter };
  for await (const page of markedPages(
    ([KeyMarker, VersionIdMarker]) => job.send('ListObjectVersions', { ...asked, KeyMarker, VersionIdMarker }),
    (last) => [last.NextKeyMarker, last.NextVersionIdMarker],
  )) {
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
  }
}
