import { isS3Uri, parseS3Uri } from '../../config/s3-uri.js';
import { RETRY_OPTIONS, UPLOAD_OPTIONS } from '../../config/transfer-options.js';
import { command, filterOf, NO_FOLLOW, STORE_FLAGS, TREE_FLAGS } from '../arguments.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';
import { sendTree } from '../send-tree.js';

export const run = command(
  {
    name: 'sync',
    operands: 'SRC s3://bucket/prefix',
    count: [2, 2],
    description:
      'Uploads the files of SRC, a file or a tree, that are absent under the prefix or differ. It compares\n' +
      "SHA-256 hashes, which it keeps in each object's metadata, and never deletes.",
    flags: {
      ...TREE_FLAGS,
      ...NO_FOLLOW,
      verbose: { short: 'v', meaning: 'Also list unchanged files' },
      ...STORE_FLAGS,
    },
    options: [...UPLOAD_OPTIONS, ...RETRY_OPTIONS],
    examples: [
      's3nd sync ./night-42 s3://raw/night-42',
      "s3nd sync --dry-run --include '*.fits' --exclude tmp /data s3://raw",
    ],
  },
  (given) => {
    const [source = '', destination = ''] = given.operands;
    const dryRun = given.has('dry-run');
    const output = new Output({ json: given.has('json'), verbose: given.has('verbose'), dryRun });
    return withJob(given, output, async (job) => {
      const walk = { filter: filterOf(given, output, source), followSymlinks: !given.has('no-follow-symlinks') };
      // Someone who tries to sync downwards should hear about the source, which sendTree refuses.
      const prefix = parseS3Uri(isS3Uri(source) ? source : destination);
      await sendTree(job, output, source, prefix, { ...walk, sync: true, dryRun });
      output.summarize();
    });
  },
);
