// Compares two trees, and changes nothing.

import { checkLocalPath, isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, type S3ndError } from '../../errors.js';
import type { WalkOptions } from '../../files/tree/walk.js';
import { subjectOf, targetOf } from '../copy/copy-named.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { checkAreTwoPlaces } from '../relay/one-store.js';
import { failedAlone } from '../report.js';
import { Folder } from '../sync/folder.js';
import { Planner } from '../sync/planner.js';
import { Prefix } from '../sync/prefix.js';
import type { Item, Storage, Subject } from '../sync/storage.js';
import { haveSameContent } from './same-content.js';

export interface Finding {
  status: 'matched' | 'missing' | 'extra' | 'different' | 'skipped' | 'failed';
  from?: string;
  to?: string;
  reason?: string;
  error?: S3ndError;
}

export interface CheckOptions extends Pick<WalkOptions, 'filter' | 'symlinks'> {
  /** Whether to compare the bytes themselves, even where hashes would decide. */
  download: boolean;
  report(finding: Finding): void;
}

/** Each may hold two files open. */
const atOnce = (job: Job) => Math.ceil(job.itemsAtOnce / 2);

/** A directory's marker holds nothing to compare. */
const isMarker = ({ relative, facts }: Item) => relative.endsWith('/') && facts?.size === 0;

async function compare(job: Job, from: Subject, to: Subject, isListed: boolean, download: boolean): Promise<Finding> {
  try {
    const { size } = await from.facts();
    if (!isListed && !(await to.exists())) return { status: 'missing' };
    const { size: found } = await to.facts();
    if (found !== size) return { status: 'different', reason: `${size} and ${found} bytes` };
    const isSame = await haveSameContent(job, [from, to], download);
    return isSame ? { status: 'matched' } : { status: 'different', reason: 'other bytes of the same size' };
  } catch (error) {
    return failedAlone(job.signal, error);
  } finally {
    from.close();
    to.close();
  }
}

const counts = (item: Item) => !item.skipped && !isMarker(item);

/** Asks the source for each of the destination's names, for when the listings cannot be read side by side. */
async function lookForExtras(job: Job, source: Storage, target: Storage): Promise<string[]> {
  const extras: string[] = [];
  await forEachConcurrently(target.list(job), atOnce(job), job.signal, async (item, signal) => {
    if (item.error ? !item.hidesMore : !counts(item)) return;
    const verdict = item.error ? { doubt: item.error.message } : await source.lookFor(job.under(signal), item.relative);
    if (typeof verdict === 'object') throw invalid(`what is extra could not be told, since ${verdict.doubt}`);
    if (verdict === 'absent') extras.push(item.relative);
  });
  return extras;
}

async function checkTree(job: Job, source: Storage, target: Storage, { download, report }: CheckOptions) {
  const extras: string[] = [];
  const onExtra = (item: Item) => counts(item) && extras.push(item.relative);
  const planner: Planner = new Planner(target.list(job, { onDisorder: () => planner.distrust() }), onExtra);
  await forEachConcurrently(source.list(job), atOnce(job), job.signal, async (item, signal) => {
    const { relative, skipped, error } = item;
    const names = { from: source.nameOf(relative), to: target.nameOf(relative) };
    if (isMarker(item)) return;
    if (skipped || error) return report({ ...names, status: error ? 'failed' : 'skipped', reason: skipped, error });
    const found = await planner.seek(relative);
    if (found === 'absent' || (found !== 'unknown' && found.skipped)) return report({ ...names, status: 'missing' });
    const piece = job.under(signal);
    const other = target.subject(piece, found === 'unknown' ? { relative } : found);
    report({ ...names, ...(await compare(piece, source.subject(piece, item), other, found !== 'unknown', download)) });
  });
  await planner.finish(true);
  if (source instanceof Prefix && !source.hasObjects && source.base.key !== '')
    throw invalid(`no objects under ${source.name}`);
  for (const relative of planner.doubt ? await lookForExtras(job, source, target) : extras)
    report({ status: 'extra', to: target.nameOf(relative) });
}

/** A name that is both an object and a directory is taken for the directory, as sync takes it. */
async function namesOneFile(job: Job, name: string): Promise<boolean> {
  if (!isS3Uri(name)) return subjectOf(job, name).exists();
  const location = parseS3Uri(name);
  if (location.key === '' || location.key.endsWith('/') || !(await subjectOf(job, name).exists())) return false;
  for await (const _ of new Prefix(location).list(job)) return false;
  return true;
}

export function checkTrees(parent: Job, from: string, to: string, options: CheckOptions): Promise<void> {
  const { filter, symlinks, download, report } = options;
  for (const name of [from, to]) if (!isS3Uri(name)) checkLocalPath(name);
  const open = (name: string, role: 'source' | 'destination') =>
    isS3Uri(name)
      ? new Prefix(parseS3Uri(name), { filter, isSource: role === 'source' })
      : Folder.open(name, { filter, symlinks }, role, role === 'destination');
  return withController([parent.signal], async (controller) => {
    const job = parent.under(controller);
    if (await namesOneFile(job.atSource, from)) {
      const names = { from, to: await targetOf(from, to) };
      await checkAreTwoPlaces(job, from, names.to);
      const found = await compare(job, subjectOf(job.atSource, from), subjectOf(job, names.to), false, download);
      return report({ ...names, ...found });
    }
    await checkAreTwoPlaces(job, from, to);
    await checkTree(job, await open(from, 'source'), await open(to, 'destination'), options).finally(() =>
      controller.abort(),
    );
  });
}
