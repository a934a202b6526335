import { OPTIONS_OF, RETRY_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { outputFor } from '../output/output.js';
import { COPYING_FLAGS, runCopy, runWatch } from '../running/copying.js';
import { withJob } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';
import { WATCH } from '../syntax/flags.js';

export const run = command(
  {
    name: 'mv',
    operands: 'SRC... DST',
    count: [2, Infinity],
    description: 'Copies like cp, and removes each source once its copy is confirmed, unless it has changed meanwhile.',
    flags: { ...WATCH, ...COPYING_FLAGS },
    options: [...OPTIONS_OF.mv, ...RETRY_OPTIONS],
    examples: ['s3nd mv s3://raw/a.fits s3://archive/', 's3nd mv --watch /var/spool/camera s3://raw/camera'],
  },
  (given) => {
    if (given.operands.includes('-')) throw invalid('a stream cannot be moved; use s3nd cp');
    if (given.has('watch') && given.operands.length > 2) throw invalid('--watch takes one folder');
    if (given.has('watch')) return runWatch(given, true);
    const output = outputFor(given);
    return withJob(given, output, (job, request) => runCopy(job, request, output, true));
  },
);
