import { isS3Uri } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS, TREE_OPTIONS } from '../../config/transfer-options.js';
import { isDirectory } from '../../files/tree/walk.js';
import { parseSyncChoices } from '../../transfer/sync/choices.js';
import { COMPARISONS } from '../../transfer/sync/compare.js';
import { refuseMisplaced } from '../copying.js';
import { keyAsPrefix } from '../habits.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command, refuseFlags } from '../syntax/arguments.js';
import { NO_FOLLOW, QUIET_FLAGS, SOURCE_FLAGS, STORE_FLAGS, TREE_FLAGS } from '../syntax/flags.js';
import { runMirror, runWatch, treeOptions, WATCH_FLAGS } from '../trees.js';

export const run = command(
  {
    name: 'sync',
    operands: 'SRC DST',
    count: [2, 2],
    description:
      'Copies what is absent at DST or differs: from a folder to a bucket, from a bucket to a folder, or between buckets.\n' +
      'By default it compares contents, and deletes nothing.',
    flags: {
      compare: {
        placeholder: COMPARISONS.join('|'),
        meaning: 'sha256 is the default, etag as exact with fewer requests, and the others read no file',
      },
      'size-only': { meaning: 'The same as --compare size' },
      delete: { meaning: 'Then delete from DST what SRC lacks' },
      'max-delete': { placeholder: 'N', meaning: 'Delete nothing if there is more than this to delete' },
      'allow-empty-source': { meaning: 'Let --delete empty DST' },
      'ignore-errors': { meaning: 'Let --delete go ahead after a transfer has failed' },
      ...WATCH_FLAGS,
      ...TREE_FLAGS,
      ...NO_FOLLOW,
      verbose: { short: 'v', meaning: 'Also list unchanged files, and say how each download was checked' },
      ...QUIET_FLAGS,
      ...STORE_FLAGS,
      ...SOURCE_FLAGS,
    },
    options: [...TREE_OPTIONS, ...RETRY_OPTIONS],
    examples: [
      's3nd sync ./night-42 s3://raw/night-42',
      's3nd sync --delete --compare etag s3://raw/night-42 ./night-42',
      "s3nd sync --watch --exclude '*.tmp' /data s3://raw",
    ],
  },
  (given) => {
    const { operands, has, text } = given;
    const [from = '', to = ''] = operands;
    if (has('size-only')) refuseFlags(given, ['compare'], 'does not go with --size-only');
    if (has('files-from'))
      refuseFlags(given, ['delete'], 'does not go with --files-from, which tells nothing of the other files');
    const choices = parseSyncChoices({
      compare: has('size-only') ? 'size' : text('compare'),
      delete: has('delete'),
      maxDelete: text('max-delete'),
      allowEmptySource: has('allow-empty-source'),
      ignoreErrors: has('ignore-errors'),
    });
    if (has('watch')) return runWatch(given, choices);
    const output = outputFor(given);
    return withJob(given, output, async (job) => {
      refuseFlags(given, ['settle'], 'needs --watch');
      refuseMisplaced(given, from, to);
      if (!isS3Uri(from) && !(await isDirectory(from))) keyAsPrefix(from, to).forEach(output.warn);
      await runMirror(job, output, from, to, { ...treeOptions(given, output, from, to), ...choices });
      output.summarize();
    });
  },
);
