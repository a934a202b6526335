import type { S3Location } from '../../config/syntax/s3-uri.js';
import { isDenied } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { addressOf } from './headers.js';

export async function readTagSet(job: Job, location: S3Location): Promise<Record<string, string>> {
  const { TagSet = [] } = await job.send('GetObjectTagging', addressOf(location));
  return Object.fromEntries(TagSet.map(({ Key = '', Value = '' }) => [Key, Value]));
}

/** For a store that ignores the tags of the write itself. To name the version takes a right of its own. */
export async function setTags(job: Job, location: S3Location, tagging: string, versionId?: string): Promise<void> {
  const TagSet = Array.from(new URLSearchParams(tagging), ([Key, Value]) => ({ Key, Value }));
  const put = (VersionId?: string) =>
    job.send('PutObjectTagging', { ...addressOf(location), VersionId, Tagging: { TagSet } });
  await put(versionId).catch((error) => (versionId && isDenied(error) ? put() : Promise.reject(error)));
}
