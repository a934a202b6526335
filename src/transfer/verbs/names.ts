// From the names that the user gave to the entries and places that they stand for. Only here is the kind of a name asked.

import { basename, dirname, join, resolve } from 'node:path';
import { asDirectory, formatS3Uri, isS3Uri, parseObjectUri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { isDirectory, type WalkOptions } from '../../files/tree/walk.js';
import { resolveDestination } from '../../files/write/destination.js';
import { makeNamedDirectory, safeNames } from '../../files/write/directories.js';
import { ObjectEntry } from '../bucket/entry.js';
import { type Choice, Prefix } from '../bucket/prefix.js';
import { patternOf } from '../bucket/wildcards.js';
import type { Job } from '../engine/job.js';
import { Folder } from '../folder/folder.js';
import { StoredFile } from '../folder/stored-file.js';
import type { Ends, Entry } from '../tree/place.js';
import type { Request } from './request.js';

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

export async function checkIsOne(source: string): Promise<void> {
  if (/^s3:\/\/([^/]*$|.*\/$)/is.test(source)) throw invalid(`${quote(source)} is a prefix; add --recursive`);
  if (!isS3Uri(source) && (await isDirectory(source)))
    throw invalid(`${quote(source)} is a directory; add --recursive`);
}

/** A symlink that the user named is followed. */
export async function prepareFile(path: string): Promise<string> {
  const destination = await resolveDestination(path);
  if (destination.kind !== 'file')
    throw invalid(`${quote(path)} is not a file, and only cp of one object writes to a stream`);
  await makeNamedDirectory(dirname(destination.path));
  return destination.path;
}

export function entryAt(job: Job, name: string, versionId?: string): Entry {
  if (isS3Uri(name)) return new ObjectEntry(job, { ...parseObjectUri(name), versionId });
  return new StoredFile(job, name, { prepare: () => prepareFile(name) });
}

export interface Choosing extends Pick<WalkOptions, 'filter' | 'skipDotFiles'>, Pick<Choice, 'pattern' | 'listed'> {
  move?: boolean;
}

export async function openFolder(
  { settings }: Job,
  path: string,
  { filter, listed, move, skipDotFiles }: Choosing,
): Promise<Folder> {
  // A move through a linked directory would remove files outside the tree.
  const symlinks = settings.noFollowSymlinks ? 'ignore' : move ? 'files' : 'follow';
  const folder = await Folder.open(path, { filter, symlinks, skipDotFiles }, 'source', settings.allowEmptySource);
  const needsDirectory = settings.delete ? '--delete' : listed && '--files-from';
  if (folder.onlyName && needsDirectory)
    throw invalid(`${needsDirectory} needs a directory as the source, and ${quote(path)} is a file`);
  folder.listed = listed;
  if (settings.delete) await folder.watchMounts();
  return folder;
}

export async function openEnds(
  job: Job,
  { sourceEngine }: Request,
  from: string,
  to: string,
  choosing: Choosing,
): Promise<Ends> {
  const source = isS3Uri(from)
    ? new Prefix(sourceEngine, parseS3Uri(from), choosing)
    : await openFolder(job, from, choosing);
  const target = isS3Uri(to)
    ? new Prefix(job.engine, parseS3Uri(to), { onlyName: 'onlyName' in source ? source.onlyName : undefined })
    : await Folder.open(to, { filter: choosing.filter, symlinks: 'list' }, 'destination', true);
  return { source, target };
}

/** The objects at a URI, whose wildcards are expanded if it is not the very name of something. */
export async function openPrefix(
  job: Job,
  uri: string,
  expands: boolean,
  choice: Choice = {},
  isRecursive = true,
): Promise<Prefix> {
  const location = parseS3Uri(uri);
  const pattern = expands ? await patternOf(job, location, isRecursive) : undefined;
  return new Prefix(job.engine, location, { ...choice, pattern });
}
