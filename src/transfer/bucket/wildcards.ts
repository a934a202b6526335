// The objects that a URI with wildcards stands for.

import { asDirectory, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { invalid } from '../../errors.js';
import { hasWildcard, KeyPattern, mayBePattern } from '../../files/filter/key-pattern.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ListedObject } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { listPages } from '../objects/listing.js';
import { StoredObject } from './stored-object.js';

/** The listing's prefix stops before any `*`, whose signature s3rver gets wrong. `*` sorts early, so a page is mostly enough. */
export async function startsAnyKey(job: Job, { bucket, key: start }: S3Location): Promise<boolean> {
  for await (const { objects } of listPages(job, { bucket, key: start.replace(/\*.*/s, '') })) {
    if (objects.some(({ key }) => key.startsWith(start))) return true;
    if (objects.some(({ key }) => compareKeys(key, start) > 0)) break;
  }
  return false;
}

/** Gives nothing if the key has no wildcard, or is the very name of an object or, with `isRecursive`, of a directory. */
export async function patternOf(job: Job, location: S3Location, isRecursive: boolean): Promise<KeyPattern | undefined> {
  if (!hasWildcard(location.key) || location.versionId || (await new StoredObject(job, location).exists()))
    return undefined;
  if (isRecursive && (await startsAnyKey(job, { ...location, key: asDirectory(location.key) }))) return undefined;
  return new KeyPattern(location.key, isRecursive);
}

export const noMatch = (location: S3Location) => invalid(`no objects match ${formatS3Uri(location)}`);

/** With `onDirectory`, the directories that match are given to that, and are not entered. */
export async function* listMatching(
  job: Job,
  bucket: string,
  pattern: KeyPattern,
  onDirectory?: (key: string) => void,
): AsyncGenerator<ListedObject> {
  const { base, start, isOneLevel } = pattern;
  let lastDirectory = '';
  const meet = (key: string) => {
    const directory = onDirectory && !pattern.crossesLevels && pattern.directoryOf(key.slice(base.length));
    if (!directory || directory === lastDirectory) return;
    lastDirectory = directory;
    onDirectory(base + directory);
  };
  for await (const { objects, prefixes } of listPages(
    job,
    { bucket, key: base + start },
    isOneLevel ? '/' : undefined,
  )) {
    for (const key of prefixes) meet(key);
    for (const object of objects.filter(({ key }) => key.startsWith(base + start))) {
      if (pattern.takes(object.key.slice(base.length))) yield object;
      else meet(object.key);
    }
  }
}

/** For a name that was taken as written and is not there. */
export const wildcardHint = (key: string, instead: string) =>
  mayBePattern(key) ? `; wildcards are not expanded here: ${instead}` : '';
