import { join } from 'node:path';
import { asDirectory, formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import { invalid } from '../../errors.js';
import { makeDirectories, makeNamedDirectory, safeNames } from '../../files/directories.js';
import type { Filter } from '../../files/filter/filter.js';
import type { ListedObject } from '../../worker/messages.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { listObjects } from '../objects/listing.js';
import { failedAlone, type Report } from '../report.js';
import { downloadObject } from './file.js';
import { RemoteObject } from './remote-object.js';

/** A guess, which also has the workers started by the time that the first page arrives. */
const CONNECTIONS_DURING_LISTING = 32;

export interface TreeDownloadOptions {
  filter: Filter;
  dryRun?: boolean;
  report: Report;
}

/** Downloads each object under `prefix` into `directory`, and reports each. */
export async function downloadTree(
  job: Job,
  prefix: S3Location,
  directory: string,
  options: TreeDownloadOptions,
): Promise<void> {
  const { filter, dryRun, report } = options;
  const base = { ...prefix, key: asDirectory(prefix.key) };
  let root: string | undefined;
  if (!dryRun) job.openAhead(base.bucket, CONNECTIONS_DURING_LISTING);

  async function* wanted(): AsyncGenerator<ListedObject> {
    for await (const object of listObjects(job, base)) {
      root ??= dryRun ? directory : await makeNamedDirectory(directory);
      if (object.key !== base.key && filter.takes(object.key.slice(base.key.length))) yield object;
    }
  }

  await forEachConcurrently(wanted(), job.itemsAtOnce, job.signal, async ({ key, size, etag }, signal) => {
    const location = { ...base, key };
    const relative = key.slice(base.key.length);
    const event = { uri: formatS3Uri(location), path: `${directory.replace(/\/+$/, '')}/${relative}`, size };
    const isDirectory = key.endsWith('/');
    try {
      const names = safeNames(relative);
      if (isDirectory && size > 0) throw invalid(`the key ends in / like a directory, but holds ${size} bytes`);
      if (!dryRun) await makeDirectories(root ?? directory, isDirectory ? names : names.slice(0, -1));
      if (isDirectory) return;
      job.spec.meter?.expect(size);
      const object = new RemoteObject(location, size, etag);
      if (!dryRun) await downloadObject(job.under(signal), object, join(root ?? directory, ...names));
    } catch (error) {
      return report({ ...event, ...failedAlone(signal, error) });
    }
    await report({ ...event, status: 'downloaded' });
  });
  if (root === undefined && base.key !== '') throw invalid(`no objects under ${formatS3Uri(base)}`);
}
