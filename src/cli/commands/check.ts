import { isS3Uri } from '../../config/syntax/s3-uri.js';
import { OPTIONS_OF, RETRY_OPTIONS } from '../../config/transfer-options.js';
import type { Finding } from '../../transfer/tree/check.js';
import { check } from '../../transfer/verbs/check.js';
import { EXIT } from '../output/exit-status.js';
import { describeError, outputFor } from '../output/output.js';
import { withJob } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';
import { FILTER_FLAGS, SOURCE_FLAGS, STORE_FLAGS } from '../syntax/flags.js';

export const run = command(
  {
    name: 'check',
    operands: 'SRC DST',
    count: [2, 2],
    description:
      'Compares two trees or two files, each local or in a bucket, and changes nothing. It lists what is missing at DST,\n' +
      'extra there, or different, and then the status is 1.',
    flags: {
      verbose: { short: 'v', meaning: 'Also list the files that match' },
      quiet: { short: 'q', meaning: 'Print only differences and errors' },
      ...FILTER_FLAGS,
      ...STORE_FLAGS,
      ...SOURCE_FLAGS,
    },
    options: [...OPTIONS_OF.check, ...RETRY_OPTIONS],
    examples: [
      's3nd check ./night-42 s3://raw/night-42',
      's3nd check --manifest SHA256SUMS s3://raw/night-42',
      's3nd check --download --source-profile summit s3://raw s3://raw',
    ],
  },
  async (given) => {
    const output = outputFor(given, { hasNoBar: true });
    const report = (finding: Finding) => {
      const { status, error, reason = error?.message } = finding;
      if (status === 'failed') output.countFailure(error);
      if (given.has('quiet') ? ['matched', 'skipped'].includes(status) : status === 'matched' && !output.isDetailed)
        return undefined;
      const name = ['skipped', 'failed'].includes(status) ? (finding.from ?? finding.to) : finding.to;
      const json = { event: 'file', ...finding, error: error && describeError(error) };
      return output.print(
        `${status.toUpperCase()} ${name}${reason ? `: ${reason}` : ''}`,
        json,
        error && process.stderr,
      );
    };
    let differences = 0;
    // As in: s3nd check URI --manifest FILE
    if (given.has('manifest') && isS3Uri(given.operands[0] ?? '')) given.operands.reverse();
    const status = await withJob(given, output, async (job, request) => {
      const counts = await check(job, request, report);
      const summary = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
      if (output.showsSummary)
        output.print(summary.join(', '), {
          event: 'summary',
          ...counts,
          seconds: output.shard && output.seconds,
          shard: output.shard,
        });
      differences = counts.missing + counts.extra + counts.different;
    });
    return status || output.exitStatus(differences && EXIT.differences);
  },
);
