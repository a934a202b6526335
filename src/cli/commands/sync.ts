import { isS3Uri } from '../../config/syntax/s3-uri.js';
import { OPTIONS_OF, RETRY_OPTIONS } from '../../config/transfer-options.js';
import { isDirectory } from '../../files/tree/walk.js';
import { sync } from '../../transfer/verbs/sync.js';
import { outputFor } from '../output/output.js';
import { COPYING_FLAGS, runWatch } from '../running/copying.js';
import { withJob } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';
import { WATCH } from '../syntax/flags.js';
import { keyAsPrefix } from '../syntax/habits.js';

export const run = command(
  {
    name: 'sync',
    operands: 'SRC DST',
    count: [2, 2],
    description:
      'Copies what is absent at DST or differs: from a folder to a bucket, from a bucket to a folder, or between buckets.\n' +
      'By default it compares contents, and deletes nothing.',
    flags: {
      ...WATCH,
      ...COPYING_FLAGS,
      verbose: { short: 'v', meaning: 'Also list unchanged files, and say how each download was checked' },
    },
    options: [...OPTIONS_OF.sync, ...RETRY_OPTIONS],
    examples: [
      's3nd sync ./night-42 s3://raw/night-42',
      's3nd sync --delete s3://raw/night-42 ./night-42',
      "s3nd sync --watch --exclude '*.tmp' /data s3://raw",
    ],
  },
  (given) => {
    if (given.has('watch')) return runWatch(given, false);
    const [from = '', to = ''] = given.operands;
    const output = outputFor(given);
    return withJob(given, output, async (job, request) => {
      if (!isS3Uri(from) && !(await isDirectory(from))) keyAsPrefix(from, to).forEach(output.warn);
      await sync(job, request, output.report);
      output.summarize();
    });
  },
);
