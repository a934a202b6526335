// Copies or moves the files, objects or trees that the user named.
import { basename, dirname, join, resolve } from 'node:path';
import {
  asDirectory,
  checkLocalPath,
  formatS3Uri,
  isS3Uri,
  nameOf,
  parseObjectUri,
  parseS3Uri,
} from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { isDirectory } from '../../files/tree/walk.js';
import { resolveDestination } from '../../files/write/destination.js';
import { makeNamedDirectory, safeNames } from '../../files/write/directories.js';
import type { Job } from '../engine/job.js';
import type { FileEvent } from '../report.js';
import { StoredFile } from '../sync/stored-file.js';
import { StoredObject } from '../sync/stored-object.js';
import { type Carrying, carry, namesOf, statusOfCarried } from './carry.js';

function lastNameOf(source: string): string {
  if (!isS3Uri(source)) return basename(resolve(source));
  const { bucket, key } = parseS3Uri(source);
  return key.replace(/\/$/, '').split('/').at(-1) || bucket;
}

/** The source's own name inside the directory or the prefix `destination`. */
export function inside(destination: string, source: string): string {
  if (!isS3Uri(destination)) return join(destination, ...safeNames(lastNameOf(source)));
  const { bucket, key } = parseS3Uri(destination);
  return formatS3Uri({ bucket, key: asDirectory(key) + lastNameOf(source) });
}

/** Where one file goes: into `destination` if that names a directory, and otherwise to that very name. */
export async function targetOf(source: string, destination: string): Promise<string> {
  if (isS3Uri(destination)) return targetUri(source, destination);
  return destination.endsWith('/') || (await isDirectory(destination)) ? inside(destination, source) : destination;
}

export const targetUri = (source: string, uri: string) =>
  uri.endsWith('/') || parseS3Uri(uri).key === '' ? inside(uri, source) : uri;

function checkIsObject(uri: string): void {
  if (/^s3:\/\/[^/]*$|\/$/i.test(uri)) throw invalid(`${quote(uri)} is a prefix; add --recursive`);
}

export async function checkIsOne(source: string): Promise<void> {
  if (isS3Uri(source)) checkIsObject(source);
  else if (await isDirectory(source)) throw invalid(`${quote(source)} is a directory; add --recursive`);
}

export function checkDirection(source: string, destination: string): void {
  for (const name of [source, destination]) if (!isS3Uri(name)) checkLocalPath(name);
  if (!isS3Uri(source) && !isS3Uri(destination)) throw invalid('the source or the destination must be an s3:// URI');
}

async function prepareFile(path: string): Promise<string> {
  const destination = await resolveDestination(path);
  if (destination.kind !== 'file')
    throw invalid(`${quote(path)} is not a file, and only cp of one object writes to a stream`);
  await makeNamedDirectory(dirname(destination.path));
  return destination.path;
}

/** The file or the object that the user named. */
export const subjectOf = (job: Job, name: string, versionId?: string) =>
  isS3Uri(name) ? new StoredObject(job, { ...parseObjectUri(name), versionId }) : new StoredFile(job, name, false);

/** Takes one file or object to exactly `to`. */
export async function copyOne(
  job: Job,
  from: string,
  to: string,
  how: Pick<Carrying, 'move' | 'settle' | 'dryRun' | 'claim'> & { versionId?: string },
): Promise<FileEvent> {
  checkDirection(from, to);
  if (isS3Uri(from)) checkIsObject(from);
  const [first, second] = [subjectOf(job, from), subjectOf(job, to)];
  if (
    how.move &&
    !job.spec.source &&
    isS3Uri(from) &&
    isS3Uri(to) &&
    nameOf(parseS3Uri(from)) === nameOf(parseS3Uri(to))
  )
    throw invalid(`cannot move ${quote(from)} onto itself`);
  const written = how.move ? [second, first] : [second];
  const keys = written.flatMap((end) => (end instanceof StoredObject ? [end.location] : []));
  return job.writing(keys, async (write) => {
    await checkIsOne(from);
    if (job.spec.source && second instanceof StoredObject) job.openAhead(second.location.bucket, 1);
    const source = subjectOf(write.atSource, from, how.versionId);
    try {
      if (source instanceof StoredFile) await source.open();
      const { size } = await source.facts();
      write.spec.meter?.expect(size);
      const take = () => carry(write, source, subjectOf(write, to), { ...how, prepare: () => prepareFile(to) });
      const carried = await (isS3Uri(to) ? take() : job.twins.guard(to, take));
      return { ...namesOf(from, to, how.move), status: statusOfCarried(from, to, how.move), size, ...carried };
    } finally {
      source.close();
    }
  });
}
