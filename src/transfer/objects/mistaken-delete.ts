// A store reports the deletion of any key, also one that the user meant as a pattern or a directory.

import { asDirectory, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { invalid, isRefused, quote } from '../../errors.js';
import { matchesWildcard } from '../../files/filter/wildcard.js';
import type { Job } from '../engine/job.js';
import { addressOf } from './headers.js';
import { listPages } from './listing.js';
import { checkIsVersion } from './versions.js';

/** Whether the key is written like something other than one object. */
export const looksLikeMany = (key: string) => /[*?[]|\/$/.test(key);

/** The right to delete does not bring the right to look. */
const falseIfRefused = (error: unknown) => (isRefused(error) ? false : Promise.reject(error));

async function hasKeyUnder(
  job: Job,
  prefix: S3Location,
  isWanted: (key: string) => boolean,
  most: number,
): Promise<boolean> {
  for await (const { objects } of listPages(job, prefix, undefined, most)) {
    if (objects.length > 0) return objects.some(({ key }) => key.startsWith(prefix.key) && isWanted(key));
  }
  return false;
}

export const wildcardRefusal = (location: S3Location) =>
  invalid(
    `no object has the key ${quote(location.key)}, and wildcards in a URI are not expanded unless you ask; to delete what matches, use: s3nd rm --glob '${formatS3Uri(location)}'`,
  );

/** A delete marker may be deleted too, and a HEAD of that is refused. */
async function checkHasVersion(job: Job, location: S3Location): Promise<void> {
  const found = await job.send('HeadObject', addressOf(location)).catch(falseIfRefused);
  if (found) checkIsVersion(location, found);
}

/** Throws if deleting the key would leave in place what was meant. A plain key that is absent passes. */
export async function checkNamesOneObject(job: Job, location: S3Location): Promise<void> {
  const { bucket, key } = location;
  if (location.versionId !== undefined) return checkHasVersion(job, location);
  const directory = { bucket, key: asDirectory(key) };
  const hasContents = await hasKeyUnder(job, directory, (found) => found !== directory.key, 2).catch(falseIfRefused);
  if (!hasContents && !/[*?[]/.test(key)) return;
  const exists = await job.send('HeadObject', addressOf(location)).then(() => true, falseIfRefused);
  if (exists && !key.endsWith('/')) return;
  if (hasContents) {
    throw invalid(
      `${quote(formatS3Uri(location))} is a directory; to delete all under it, use: s3nd rm --recursive ${formatS3Uri(directory)}`,
    );
  }
  if (exists) return;
  // Brackets are common in plain names, so they count as a pattern only if that matches something.
  const fixed = { bucket, key: key.slice(0, key.indexOf('[')) };
  if (/[*?]/.test(key) || (await hasKeyUnder(job, fixed, matchesWildcard(key), 1000).catch(falseIfRefused)))
    throw wildcardRefusal(location);
}
