import { OPTIONS_OF } from '../../config/transfer-options.js';
import { remove } from '../../transfer/verbs/remove.js';
import { storeCommand } from '../running/run-job.js';
import { QUIET_FLAGS, TREE_FLAGS } from '../syntax/flags.js';

export const run = storeCommand(
  {
    name: 'rm',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: 'Deletes objects, or with --recursive all under a prefix: "logs" means "logs/", never "logs-old/".',
    flags: { ...TREE_FLAGS, ...QUIET_FLAGS },
    options: OPTIONS_OF.rm,
    examples: [
      's3nd rm s3://raw/night-42/a.fits s3://raw/night-42/b.fits',
      "s3nd rm --glob 's3://raw/night-42/*.tmp'",
      's3nd rm --recursive --min-age 30d --dry-run s3://raw',
    ],
  },
  async (job, _, output, request) => {
    if (!(await remove(job, request, output.report))) output.summarize();
  },
);
