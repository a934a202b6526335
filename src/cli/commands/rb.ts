import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { TAKE_ALL } from '../../files/filter/filter.js';
import { onlyBucket, removeBucket } from '../../transfer/objects/bucket.js';
import { deleteUnder, deletionEvent } from '../../transfer/objects/delete-prefix.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { DRY_RUN, QUIET_FLAGS, STORE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'rb',
    operands: 's3://bucket',
    count: [1, 1],
    description: 'Removes an empty bucket.',
    flags: {
      force: { meaning: 'First delete its objects; older versions are left, and then keep the bucket' },
      ...DRY_RUN,
      ...QUIET_FLAGS,
      ...STORE_FLAGS,
    },
    options: RETRY_OPTIONS,
    examples: ['s3nd rb s3://scratch', 's3nd rb --force --dry-run s3://scratch'],
  },
  (given) => {
    const [output, dryRun] = [outputFor(given), given.has('dry-run')];
    return withJob(given, output, async (job) => {
      const bucket = onlyBucket(given.operands[0] ?? '');
      if (given.has('force')) {
        await deleteUnder(
          job,
          { bucket, key: '' },
          {
            filter: TAKE_ALL,
            dryRun,
            done: (location, error) => output.report(deletionEvent(location, error)),
          },
        );
      }
      if (output.tally.failed > 0) return;
      if (!dryRun) await removeBucket(job, bucket);
      output.report({ status: 'deleted', uri: `s3://${bucket}` });
    });
  },
);
