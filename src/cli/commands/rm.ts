import { asDirectory, formatS3Uri, parseObjectUri, parseS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import type { S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import type { Job } from '../../transfer/engine/job.js';
import { deleteObjects } from '../../transfer/objects/delete.js';
import { checkNotCovered, type Pass, untilUncovered } from '../../transfer/objects/hidden.js';
import { firstObject, listObjects } from '../../transfer/objects/listing.js';
import { checkNamesOneObject, wildcardRefusal } from '../../transfer/objects/mistaken-delete.js';
import { command, filterOf, refuseFlags, STORE_FLAGS, TREE_FLAGS } from '../arguments.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';

type Done = (location: S3Location, error?: S3ndError) => void;

async function explainEmpty(job: Job, prefix: S3Location): Promise<void> {
  if (/[*?]/.test(prefix.key)) throw wildcardRefusal(prefix);
  await checkNotCovered(job, { bucket: prefix.bucket, key: asDirectory(prefix.key) });
  if ((await firstObject(job, prefix))?.key === prefix.key) {
    job.engine.observer.warn(
      `${formatS3Uri(prefix)} is an object with nothing under it; to delete it, leave out --recursive`,
    );
  }
}

/** What the filter takes against the AWS CLI's meaning is spared, and fails. */
async function deleteUnder(job: Job, prefix: S3Location, filter: Filter, dryRun: boolean, done: Done): Promise<void> {
  const { bucket } = prefix;
  const base = asDirectory(prefix.key);
  let isEmpty = true;
  async function* doomed({ takes }: Pass): AsyncGenerator<S3Location> {
    for await (const { key } of listObjects(job, { bucket, key: base })) {
      isEmpty = false;
      const verdict = takes(key) && filter.takesForDeletion(key.slice(base.length));
      if (verdict === true) yield { bucket, key };
      else if (verdict) done({ bucket, key }, verdict);
    }
  }
  await untilUncovered(job, bucket, async (pass) => {
    if (dryRun) for await (const location of doomed(pass)) done(location);
    else {
      await deleteObjects(job, doomed(pass), (location, error) => {
        if (!error) pass.removed(location.key);
        done(location, error);
      });
    }
  });
  if (isEmpty && base !== '') await explainEmpty(job, prefix);
}

export const run = command(
  {
    name: 'rm',
    operands: 's3://bucket/key',
    count: [1, 1],
    description: 'Deletes an object, or with --recursive all under a prefix: "logs" means "logs/", never "logs-old/".',
    flags: { recursive: { short: 'r', meaning: 'Delete everything under the prefix' }, ...TREE_FLAGS, ...STORE_FLAGS },
    options: RETRY_OPTIONS,
    examples: ['s3nd rm s3://raw/night-42/image.fits', 's3nd rm --recursive --dry-run s3://raw/night-42'],
  },
  (given) => {
    const [uri = ''] = given.operands;
    const [recursive, dryRun] = [given.has('recursive'), given.has('dry-run')];
    const output = new Output({ json: given.has('json'), dryRun });
    const done: Done = (location, error) =>
      output.report({ status: error ? 'failed' : 'deleted', uri: formatS3Uri(location), error });
    return withJob(given, output, async (job) => {
      if (recursive) {
        await deleteUnder(job, parseS3Uri(uri), filterOf(given, output), dryRun, done);
        return output.summarize();
      }
      refuseFlags(given, ['include', 'exclude', 'filter-style'], 'needs --recursive');
      const location = parseObjectUri(uri);
      await checkNamesOneObject(job, location);
      return dryRun ? done(location) : deleteObjects(job, [location], done);
    });
  },
);
