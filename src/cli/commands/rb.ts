import { TAKE_ALL } from '../../files/filter/filter.js';
import { deleteUnder } from '../../transfer/bucket/delete-prefix.js';
import { Prefix } from '../../transfer/bucket/prefix.js';
import { onlyBucket, removeBucket } from '../../transfer/objects/bucket.js';
import { storeCommand } from '../running/run-job.js';
import { QUIET_FLAGS } from '../syntax/flags.js';

export const run = storeCommand(
  {
    name: 'rb',
    operands: 's3://bucket',
    count: [1, 1],
    description: 'Removes an empty bucket.',
    flags: {
      force: { meaning: 'First delete its objects; older versions are left, and then keep the bucket' },
      ...QUIET_FLAGS,
    },
    options: ['dryRun'],
    examples: ['s3nd rb s3://scratch', 's3nd rb --force --dry-run s3://scratch'],
  },
  async (job, given, output) => {
    const { dryRun } = job.settings;
    const bucket = onlyBucket(given.operands[0] ?? '');
    const all = { bucket, key: '' };
    if (given.has('force'))
      await deleteUnder(job, new Prefix(job.engine, all), all, { filter: TAKE_ALL, dryRun, report: output.report });
    if (output.tally.failed > 0) return;
    if (!dryRun) await removeBucket(job, bucket);
    output.report({ status: 'deleted', uri: `s3://${bucket}` });
  },
);
