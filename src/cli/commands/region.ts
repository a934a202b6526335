import { parseBucket } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { bucketRegion } from '../../transfer/objects/region.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { STORE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'region',
    operands: 'BUCKET',
    count: [1, 1],
    description: "Prints a bucket's region.",
    flags: STORE_FLAGS,
    options: RETRY_OPTIONS,
    examples: ['s3nd region raw'],
  },
  (given) => {
    const output = new Output({ json: given.has('json') });
    return withJob(given, output, async (job) => {
      const bucket = parseBucket(given.operands[0] ?? '');
      const region = await bucketRegion(job, bucket);
      output.print(region, { event: 'region', bucket, region });
    });
  },
);
