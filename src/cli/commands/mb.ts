import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { makeBucket, onlyBucket } from '../../transfer/objects/bucket.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { STORE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'mb',
    operands: 's3://bucket',
    count: [1, 1],
    description: 'Makes a bucket. On AWS it is made in the region that is chosen.',
    flags: STORE_FLAGS,
    options: RETRY_OPTIONS,
    examples: ['s3nd mb s3://raw', 's3nd mb --region eu-west-1 s3://raw'],
  },
  (given) => {
    const output = new Output({ json: given.has('json') });
    return withJob(given, output, async (job) => {
      const name = onlyBucket(given.operands[0] ?? '');
      await makeBucket(job, name);
      output.print(`CREATED s3://${name}`, { event: 'bucket', status: 'created', uri: `s3://${name}`, name });
    });
  },
);
