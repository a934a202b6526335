import { isS3Uri } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { checkTrees, type Finding } from '../../transfer/check/check-trees.js';
import { describeError, Output } from '../output/output.js';
import { withJob } from '../run-job.js';
import { filterOf } from '../selection.js';
import { command, refuseFlags } from '../syntax/arguments.js';
import { FILTER_FLAGS, NO_FOLLOW, SOURCE_FLAGS, STORE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'check',
    operands: 'SRC DST',
    count: [2, 2],
    description:
      'Compares two trees or two files, each local or in a bucket, and changes nothing. It lists what is missing at DST,\n' +
      'extra there, or different, and then the status is 1.',
    flags: {
      download: { meaning: 'Compare the bytes themselves, even where hashes would decide' },
      verbose: { short: 'v', meaning: 'Also list the files that match' },
      ...FILTER_FLAGS,
      ...NO_FOLLOW,
      ...STORE_FLAGS,
      ...SOURCE_FLAGS,
    },
    options: ['concurrency', 'bwlimitTotal', ...RETRY_OPTIONS],
    examples: [
      's3nd check ./night-42 s3://raw/night-42',
      's3nd check --download --source-profile summit s3://raw s3://raw',
    ],
  },
  async (given) => {
    const { has, operands } = given;
    const [from = '', to = ''] = operands;
    if (!isS3Uri(from)) refuseFlags(given, Object.keys(SOURCE_FLAGS), 'needs an s3:// source');
    const output = new Output({ json: has('json'), verbose: has('verbose'), hasNoBar: true });
    const counts = { matched: 0, missing: 0, extra: 0, different: 0, skipped: 0, failed: 0 };
    const report = (finding: Finding) => {
      const { status, error, reason = error?.message } = finding;
      counts[status]++;
      if (status === 'matched' && !output.isDetailed) return;
      const name = ['skipped', 'failed'].includes(status) ? finding.from : finding.to;
      const json = { event: 'file', ...finding, error: error && describeError(error) };
      output.print(`${status.toUpperCase()} ${name}${reason ? `: ${reason}` : ''}`, json, error && process.stderr);
    };
    const status = await withJob(given, output, async (job) => {
      const filter = filterOf(
        given,
        output,
        operands.find((name) => !isS3Uri(name)),
      );
      const symlinks = has('no-follow-symlinks') ? 'ignore' : 'follow';
      await checkTrees(job, from, to, { filter, symlinks, download: has('download'), report });
      const summary = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
      output.print(summary.join(', '), { event: 'summary', ...counts });
    });
    return status || Math.sign(counts.missing + counts.extra + counts.different + counts.failed);
  },
);
