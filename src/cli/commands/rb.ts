import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { TAKE_ALL } from '../../files/filter/filter.js';
import { deleteUnder } from '../../transfer/bucket/delete-prefix.js';
import { Prefix } from '../../transfer/bucket/prefix.js';
import { onlyBucket, removeBucket } from '../../transfer/objects/bucket.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { QUIET_FLAGS, STORE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'rb',
    operands: 's3://bucket',
    count: [1, 1],
    description: 'Removes an empty bucket.',
    flags: {
      force: { meaning: 'First delete its objects; older versions are left, and then keep the bucket' },
      ...QUIET_FLAGS,
      ...STORE_FLAGS,
    },
    options: ['dryRun', ...RETRY_OPTIONS],
    examples: ['s3nd rb s3://scratch', 's3nd rb --force --dry-run s3://scratch'],
  },
  (given) => {
    const [output, dryRun] = [outputFor(given), given.has('dry-run')];
    return withJob(given, output, async (job) => {
      const bucket = onlyBucket(given.operands[0] ?? '');
      const all = { bucket, key: '' };
      if (given.has('force'))
        await deleteUnder(job, new Prefix(job.engine, all), all, { filter: TAKE_ALL, dryRun, report: output.report });
      if (output.tally.failed > 0) return;
      if (!dryRun) await removeBucket(job, bucket);
      output.report({ status: 'deleted', uri: `s3://${bucket}` });
    });
  },
);
