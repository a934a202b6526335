import { makeBucket, onlyBucket } from '../../transfer/objects/bucket.js';
import { storeCommand } from '../running/run-job.js';

export const run = storeCommand(
  {
    name: 'mb',
    operands: 's3://bucket',
    count: [1, 1],
    description: 'Makes a bucket. On AWS it is made in the region that is chosen.',
    examples: ['s3nd mb s3://raw', 's3nd mb --region eu-west-1 s3://raw'],
  },
  async (job, given, output) => {
    const name = onlyBucket(given.operands[0] ?? '');
    await makeBucket(job, name);
    output.print(`CREATED s3://${name}`, { event: 'bucket', status: 'created', uri: `s3://${name}`, name });
  },
);
