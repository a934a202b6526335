import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { hasWildcard, KeyPattern } from '../../files/filter/key-pattern.js';
import { listMatching, startsAnyKey } from '../bucket/wildcards.js';
import type { Job } from '../engine/job.js';
import { listPages } from '../objects/listing.js';
import { listVersions } from '../objects/versions.js';

export interface ListEntry {
  uri: string;
  key: string;
  /** Only a listing of one level has directories. Their keys end in `/`, and their size is 0. */
  isDirectory: boolean;
  size: number;
  etag?: string;
  modified?: Date;
  /** Absent for the standard class. */
  storageClass?: string;
  /** Only a listing of versions has these. */
  versionId?: string;
  isLatest?: boolean;
  isDeleteMarker?: boolean;
}

/** What starts with the prefix, or if it `expands` and nothing does, what matches its wildcards. */
export async function* listEntries(
  job: Job,
  prefix: S3Location,
  { isRecursive, expands }: { isRecursive: boolean; expands?: boolean },
): AsyncGenerator<ListEntry> {
  const delimiter = isRecursive ? undefined : '/';
  const entryOf = <Found extends { key: string }>(found: Found) => ({
    uri: formatS3Uri({ ...prefix, key: found.key }),
    isDirectory: false,
    ...found,
  });
  const directoryOf = (key: string) => entryOf({ key, isDirectory: true, size: 0 });
  if (job.settings.versions) {
    for await (const { versions, prefixes } of listVersions(job, prefix, delimiter))
      yield* [
        ...prefixes.map(directoryOf),
        ...versions.map((version) => entryOf({ ...version, size: version.size ?? 0 })),
      ];
  } else if (expands && hasWildcard(prefix.key) && !(await startsAnyKey(job, prefix))) {
    const directories: string[] = [];
    for await (const object of listMatching(job, prefix.bucket, new KeyPattern(prefix.key, isRecursive), (key) =>
      directories.push(key),
    ))
      yield* [...directories.splice(0).map(directoryOf), entryOf(object)];
    yield* directories.map(directoryOf);
  } else {
    for await (const { objects, prefixes } of listPages(job, prefix, delimiter))
      yield* [...prefixes.map(directoryOf), ...objects.filter(({ key }) => key.startsWith(prefix.key)).map(entryOf)];
  }
}
