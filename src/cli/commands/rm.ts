import { asDirectory, formatS3Uri, parseObjectUri, parseS3Uri, type S3Location } from '../../config/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import type { S3ndError } from '../../errors.js';
import { createFilter, type Filter } from '../../files/filter.js';
import type { Job } from '../../transfer/engine/job.js';
import { deleteObjects } from '../../transfer/objects/delete.js';
import { listObjects } from '../../transfer/objects/listing.js';
import { command, patternsOf, refuseFlags, STORE_FLAGS, TREE_FLAGS } from '../arguments.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';

async function* objectsUnder(job: Job, { bucket, key }: S3Location, filter: Filter): AsyncGenerator<S3Location> {
  const base = asDirectory(key);
  for await (const object of listObjects(job, { bucket, key: base })) {
    if (filter.takes(object.key.slice(base.length))) yield { bucket, key: object.key };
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
      if (!recursive) refuseFlags(given, ['include', 'exclude'], 'needs --recursive');
      const doomed = recursive
        ? objectsUnder(job, parseS3Uri(uri), createFilter(patternsOf(given)))
        : [parseObjectUri(uri)];
      if (dryRun) for await (const location of doomed) done(location);
      else await deleteObjects(job, doomed, done);
      if (recursive) output.summarize();
    });
  },
);
