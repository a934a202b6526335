import { OPTIONS_OF, RETRY_OPTIONS } from '../../config/transfer-options.js';
import type { Job } from '../../transfer/engine/job.js';
import { remove } from '../../transfer/verbs/remove.js';
import type { Request } from '../../transfer/verbs/request.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { QUIET_FLAGS, STORE_FLAGS, TREE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'rm',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: 'Deletes objects, or with --recursive all under a prefix: "logs" means "logs/", never "logs-old/".',
    flags: { ...TREE_FLAGS, ...QUIET_FLAGS, ...STORE_FLAGS },
    options: [...OPTIONS_OF.rm, ...RETRY_OPTIONS],
    examples: [
      's3nd rm s3://raw/night-42/a.fits s3://raw/night-42/b.fits',
      "s3nd rm --glob 's3://raw/night-42/*.tmp'",
      's3nd rm --recursive --min-age 30d --dry-run s3://raw',
    ],
  },
  (given) => {
    const output = outputFor(given);
    const work = async (job: Job, request: Request) => {
      if (!(await remove(job, request, output.report))) output.summarize();
    };
    return withJob(given, output, work, { hasDestination: false });
  },
);
