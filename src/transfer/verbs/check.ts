import { asDirectory, checkLocalPath, isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { Prefix } from '../bucket/prefix.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job, Shared } from '../engine/job.js';
import { Folder } from '../folder/folder.js';
import { readManifest } from '../manifest/manifest.js';
import { verifyEntry } from '../manifest/verify.js';
import { checkBucketExists } from '../objects/bucket.js';
import { checkPair, checkTree, type Finding } from '../tree/check.js';
import { entryAt, targetOf } from './names.js';
import { checkAreTwoPlaces } from './one-store.js';
import { type Request, refuse, selectionOf } from './request.js';

export type CheckSummary = Record<Finding['status'], number>;

/** A name that is both an object and a directory is taken for the directory, as sync takes it. */
async function namesOneFile(job: Job, name: string): Promise<boolean> {
  if (!isS3Uri(name)) return entryAt(job, name).exists();
  const location = parseS3Uri(name);
  if (location.key === asDirectory(location.key) || !(await entryAt(job, name).exists())) return false;
  return (await new Prefix(job.engine, location).list(job).next()).done === true;
}

async function checkManifest(job: Job, request: Request, report: (finding: Finding) => unknown): Promise<void> {
  refuse(request, { manifest: true, fromLocal: true });
  const [path = ''] = request.sources;
  const target = new Prefix(job.engine, parseS3Uri(request.destination));
  const { filter } = selectionOf(job, request, '');
  const entries = await readManifest(checkLocalPath(path), target.name, job.engine.observer.warn);
  await checkBucketExists(job, target.base.bucket);
  await forEachConcurrently(entries, job.limit(), job.signal, async ([relative, expected], signal) => {
    if (filter.takes(relative) && request.shard?.owns(relative) !== false)
      await report(await verifyEntry(job.under(signal), target, relative, expected));
  });
}

export async function check(
  job: Job,
  request: Request,
  onFinding: (finding: Finding) => unknown,
): Promise<CheckSummary> {
  const { sources, destination, sourceEngine } = request;
  const [from = ''] = sources;
  const summary = { matched: 0, missing: 0, extra: 0, different: 0, skipped: 0, failed: 0 };
  const report = (finding: Finding) => {
    summary[finding.status]++;
    return onFinding(finding);
  };
  if (job.settings.manifest) {
    await checkManifest(job, request, report);
    return summary;
  }
  refuse(request, { fromLocal: !isS3Uri(from), toLocal: !isS3Uri(destination) });
  for (const name of [from, destination]) if (!isS3Uri(name)) checkLocalPath(name);
  const isOne = await namesOneFile(job.on(sourceEngine), from);
  const to = isOne ? await targetOf(from, destination) : destination;
  refuse(request, { oneFile: isOne });
  await checkAreTwoPlaces(job, sourceEngine, from, to);
  if (isOne) await report(await checkPair(job, entryAt(job.on(sourceEngine), from), entryAt(job, to), false));
  else {
    const { filter, takesTime, shard } = selectionOf(job, request, from);
    const symlinks = job.settings.noFollowSymlinks ? 'ignore' : 'follow';
    const open = (engine: Shared, name: string, role: 'source' | 'destination') =>
      isS3Uri(name)
        ? new Prefix(engine, parseS3Uri(name), { filter })
        : Folder.open(name, { filter, symlinks }, role, role === 'destination');
    const source = await open(sourceEngine, from, 'source');
    await checkTree(job, { source, target: await open(job.engine, to, 'destination') }, report, { takesTime, shard });
  }
  return summary;
}
