import { parseBucket } from '../../config/syntax/s3-uri.js';
import { bucketRegion } from '../../transfer/objects/bucket.js';
import { storeCommand } from '../running/run-job.js';

export const run = storeCommand(
  {
    name: 'region',
    operands: 'BUCKET',
    count: [1, 1],
    description: "Prints a bucket's region.",
    examples: ['s3nd region raw'],
  },
  async (job, given, output) => {
    const bucket = parseBucket(given.operands[0] ?? '');
    const region = await bucketRegion(job, bucket);
    output.print(region, { event: 'region', bucket, region });
  },
);
