import { asDirectory, asPath, checkKey, formatS3Uri, parseS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { asS3ndError, invalid } from '../../errors.js';
import { forEachConcurrently } from '../../transfer/engine/concurrently.js';
import type { Job } from '../../transfer/engine/job.js';
import { type Deleting, deleteUnder, deletionEvent } from '../../transfer/objects/delete-prefix.js';
import { deleteObjects } from '../../transfer/objects/gate.js';
import { checkNamesOneObject } from '../../transfer/objects/mistaken-delete.js';
import { patternOf } from '../../transfer/objects/wildcards.js';
import { failedAlone } from '../../transfer/report.js';
import { listedItems } from '../../transfer/sync/listed.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { agesOf, filterOf } from '../selection.js';
import { type Arguments, command, objectOf, refuseFlags } from '../syntax/arguments.js';
import { AGE_FLAGS, GLOB, QUIET_FLAGS, SELECTING, STORE_FLAGS, TREE_FLAGS, VERSION_ID } from '../syntax/flags.js';

async function deleteAll(job: Job, locations: S3Location[], { dryRun, done }: Deleting): Promise<void> {
  if (!dryRun) return deleteObjects(job, locations, done);
  for (const location of locations) await done(location);
}

async function deleteListed(job: Job, uri: string, entries: string[], how: Deleting): Promise<void> {
  const { bucket, key } = parseS3Uri(uri);
  const base = asDirectory(key);
  const locations: S3Location[] = [];
  for (const { relative, error } of listedItems(formatS3Uri({ bucket, key: base }), entries, how.filter.takes)) {
    const location = { bucket, key: base + relative };
    const verdicts = error ? [error] : [relative, asPath(relative)].map(how.filter.takesForDeletion);
    const verdict = verdicts.find((each) => each !== true) ?? true;
    try {
      if (verdict === true) locations.push(checkKey(location));
      else if (verdict) throw verdict;
    } catch (thrown) {
      await how.done(location, asS3ndError(thrown));
    }
  }
  await deleteAll(job, locations, how);
}

async function deleteNamed(job: Job, given: Arguments, uri: string, how: Deleting): Promise<void> {
  if (given.listed) return deleteListed(job, uri, given.listed, how);
  const pattern = given.has('glob') ? await patternOf(job, parseS3Uri(uri), given.has('recursive')) : undefined;
  if (pattern || given.has('recursive')) return deleteUnder(job, parseS3Uri(uri), { ...how, pattern });
  refuseFlags(given, SELECTING, 'needs --recursive');
  const location = objectOf(given, uri);
  await checkNamesOneObject(job, location);
  await deleteAll(job, [location], how);
}

export const run = command(
  {
    name: 'rm',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: 'Deletes objects, or with --recursive all under a prefix: "logs" means "logs/", never "logs-old/".',
    flags: {
      recursive: { short: 'r', meaning: 'Delete everything under the prefix' },
      ...GLOB,
      ...VERSION_ID,
      ...TREE_FLAGS,
      ...QUIET_FLAGS,
      ...STORE_FLAGS,
    },
    options: RETRY_OPTIONS,
    examples: [
      's3nd rm s3://raw/night-42/a.fits s3://raw/night-42/b.fits',
      "s3nd rm --glob 's3://raw/night-42/*.tmp'",
      's3nd rm --recursive --min-age 30d --dry-run s3://raw',
    ],
  },
  (given) => {
    const { operands, has, listed } = given;
    const output = outputFor(given);
    return withJob(given, output, async (job) => {
      if (listed && operands.length > 1) throw invalid('--files-from takes one prefix');
      if (listed) refuseFlags(given, [...Object.keys(AGE_FLAGS), 'glob'], 'does not go with --files-from here');
      const isMany = operands.length > 1 || ['recursive', 'glob', 'files-from'].some(has);
      if (isMany) refuseFlags(given, ['version-id'], 'applies to one object');
      const how: Deleting = {
        filter: filterOf(given, output),
        takesTime: agesOf(given),
        dryRun: has('dry-run'),
        done: (location, error) => output.report(deletionEvent(location, error)),
      };
      // A mistyped one must stop the command before any other is deleted.
      for (const uri of operands) parseS3Uri(uri);
      await forEachConcurrently(
        new Set(operands),
        has('recursive') || has('glob') ? 1 : job.itemsAtOnce,
        job.signal,
        (uri, signal) =>
          deleteNamed(job.under(signal), given, uri, how).catch((error) =>
            operands.length > 1 ? output.report({ uri, ...failedAlone(signal, error) }) : Promise.reject(error),
          ),
      );
      if (isMany) output.summarize();
    });
  },
);
