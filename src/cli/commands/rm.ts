import { asDirectory, formatS3Uri, parseObjectUri, parseS3Uri, type S3Location } from '../../config/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import type { S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import type { Job } from '../../transfer/engine/job.js';
import { deleteObjects } from '../../transfer/objects/delete.js';
import { firstObject, listObjects } from '../../transfer/objects/listing.js';
import { checkNamesOneObject, wildcardRefusal } from '../../transfer/objects/mistaken-delete.js';
import { command, filterOf, refuseFlags, STORE_FLAGS, TREE_FLAGS } from '../arguments.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';

/** Yields what the filter takes. What it takes against the AWS CLI's meaning is `spared` instead. */
async function* objectsUnder(
  job: Job,
  prefix: S3Location,
  filter: Filter,
  spared: (location: S3Location, error: S3ndError) => void,
): AsyncGenerator<S3Location> {
  const { bucket } = prefix;
  const base = asDirectory(prefix.key);
  let isEmpty = true;
  for await (const { key } of listObjects(job, { bucket, key: base })) {
    isEmpty = false;
    const verdict = filter.takesForDeletion(key.slice(base.length));
    if (verdict === true) yield { bucket, key };
    else if (verdict) spared({ bucket, key }, verdict);
  }
  if (!isEmpty || base === '') return;
  if (/[*?]/.test(base)) throw wildcardRefusal(prefix);
  if ((await firstObject(job, prefix))?.key === prefix.key) {
    job.engine.observer.warn(
      `${formatS3Uri(prefix)} is an object with nothing under it; to delete it, leave out --recursive`,
    );
  }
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
    const done = (location: S3Location, error?: S3ndError) =>
      output.report({ status: error ? 'failed' : 'deleted', uri: formatS3Uri(location), error });
    return withJob(given, output, async (job) => {
      if (!recursive) refuseFlags(given, ['include', 'exclude', 'filter-style'], 'needs --recursive');
      if (!recursive) await checkNamesOneObject(job, parseObjectUri(uri));
      const doomed = recursive
        ? objectsUnder(job, parseS3Uri(uri), filterOf(given, output), done)
        : [parseObjectUri(uri)];
      if (dryRun) for await (const location of doomed) done(location);
      else await deleteObjects(job, doomed, done);
      if (recursive) output.summarize();
    });
  },
);
