import { RETRY_OPTIONS, TREE_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { checkCopying, copyOrMove, patternsOf } from '../copying.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { GLOB, NO_FOLLOW, QUIET_FLAGS, SOURCE_FLAGS, STORE_FLAGS, TREE_FLAGS, VERBOSE } from '../syntax/flags.js';
import { runWatch, WATCH_FLAGS } from '../trees.js';

export const run = command(
  {
    name: 'mv',
    operands: 'SRC... DST',
    count: [2, Infinity],
    description: 'Copies like cp, and removes each source once its copy is confirmed, unless it has changed meanwhile.',
    flags: {
      recursive: { short: 'r', meaning: 'Move a tree or a prefix' },
      ...GLOB,
      ...WATCH_FLAGS,
      ...TREE_FLAGS,
      ...NO_FOLLOW,
      ...VERBOSE,
      ...QUIET_FLAGS,
      ...STORE_FLAGS,
      ...SOURCE_FLAGS,
    },
    options: [...TREE_OPTIONS, ...RETRY_OPTIONS],
    examples: ['s3nd mv s3://raw/a.fits s3://archive/', 's3nd mv --watch /var/spool/camera s3://raw/camera'],
  },
  (given) => {
    if (given.operands.includes('-')) throw invalid('a stream cannot be moved; use s3nd cp');
    if (given.has('watch') && given.operands.length > 2) throw invalid('--watch takes one folder');
    if (given.has('watch')) return runWatch(given, { move: true });
    const output = outputFor(given);
    return withJob(given, output, async (job) => {
      checkCopying(given);
      await copyOrMove(given, job, output, true, await patternsOf(given, job, true));
    });
  },
);
