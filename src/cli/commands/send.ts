import { basename } from 'node:path';
import { asDirectory, formatS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { PRIORITY, parseNamed } from '../../config/syntax/values.js';
import { AGE_OPTIONS, UPLOAD_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import {
  type DaemonBurstOptions,
  DaemonClient,
  DaemonError,
  type DaemonTreeOptions,
  eventOf,
  reportTree,
} from '../../library/daemon-client.js';
import { SELECTING } from '../../transfer/verbs/request.js';
import { type Output, outputFor } from '../output/output.js';
import { interruptibly } from '../running/run-job.js';
import { type Arguments, command, refuseFlags } from '../syntax/arguments.js';
import { DAEMON_FLAG, QUIET_FLAGS, TREE_FLAGS } from '../syntax/flags.js';
import { keyAsPrefix, listsAsOneValue } from '../syntax/habits.js';
import { earlierFiles } from '../syntax/send-order.js';

async function sendBurst(
  client: DaemonClient,
  given: Arguments,
  options: DaemonBurstOptions,
  output: Output,
): Promise<void> {
  refuseFlags(given, [...SELECTING, 'noFollowSymlinks'], 'needs --recursive');
  const { bucket, key } = parseS3Uri(given.operands.at(-1) ?? '');
  const paths = given.operands.slice(0, -1);
  if (paths.length === 1) keyAsPrefix(paths[0] ?? '', given.operands[1] ?? '').forEach(output.warn);
  const uriOf = (file: string) => formatS3Uri({ bucket, key: asDirectory(key) + basename(file) });
  const earlier = earlierFiles(paths, given.list('after'), given.list('last'));
  const files = paths.map((file, index) => {
    const after = [...(earlier[index] ?? [])].map(uriOf);
    return { file, uri: uriOf(file), after: after.length > 0 ? after : undefined };
  });
  const reply = await client.burst(files, options).catch((error) => {
    if (error instanceof DaemonError && error.reply.files?.length) return error.reply;
    throw error;
  });
  for (const [index, { file, uri }] of files.entries()) await output.report(eventOf(file, uri, reply.files?.[index]));
}

async function sendFolder(
  client: DaemonClient,
  given: Arguments,
  options: DaemonTreeOptions,
  output: Output,
): Promise<void> {
  refuseFlags(
    given,
    ['after', 'last'],
    'orders the files of one burst, and does not go with --recursive or --files-from',
  );
  const [folder = '', uri = '', ...more] = given.operands;
  if (more.length > 0) throw invalid('--recursive and --files-from take one folder');
  const filterStyle = given.text('filter-style') as DaemonTreeOptions['filterStyle'];
  const selection = { filters: given.filters, filterStyle, filesFrom: given.listed };
  await client[reportTree](folder, uri, { ...options, ...selection, onWarning: output.warn }, output.report);
}

export const run = command(
  {
    name: 'send',
    operands: 'FILE... s3://bucket/prefix/',
    count: [2, Infinity],
    description:
      "Hands the files to a running daemon as one burst, and waits until they are stored. Each key is the prefix and\nthe file's name. With --recursive, it sends a folder of any size.\n" +
      'A token is taken from S3ND_AUTH_TOKEN or S3ND_AUTH_TOKEN_FILE.',
    flags: {
      ...DAEMON_FLAG,
      ...QUIET_FLAGS,
      ...TREE_FLAGS,
      slug: { placeholder: 'TEXT', meaning: "Free text for the daemon's log" },
      priority: { placeholder: 'high|normal|low', meaning: 'Which uploads get the link first (default normal)' },
      after: {
        placeholder: 'FILE=EARLIER',
        repeatable: true,
        meaning: 'FILE appears only once EARLIER is stored; may be repeated',
      },
      last: { placeholder: 'FILE', repeatable: true, meaning: 'FILE appears only once the others are stored' },
    },
    options: ['recursive', ...AGE_OPTIONS, 'noFollowSymlinks', 'patience', ...UPLOAD_OPTIONS],
    examples: [
      's3nd send --slug exposure-7 /data/exposure-7/*.fits s3://raw/exposure-7/',
      's3nd send --after a.fits=a.json --last manifest.txt a.* manifest.txt s3://raw/',
      's3nd send --recursive --no-clobber --priority low --patience 5m /data/night-42 s3://raw/night-42',
    ],
  },
  (given) => {
    const output = outputFor(given, { hasNoBar: true });
    return interruptibly(output, async (signal) => {
      listsAsOneValue(given.list).forEach(output.warn);
      output.explainLimits(given.settings);
      const { recursive, noFollowSymlinks, minAge, maxAge, ...settings } = given.settings;
      const priority = parseNamed('--priority', given.text('priority') ?? 'normal', PRIORITY);
      const options = {
        ...settings,
        bwlimitTotal: given.text('bwlimit-total'),
        slug: given.text('slug'),
        priority,
        signal,
      };
      const client = new DaemonClient({ url: given.text('daemon') });
      if (recursive || given.listed)
        await sendFolder(client, given, { ...options, minAge, maxAge, followSymlinks: !noFollowSymlinks }, output);
      else await sendBurst(client, given, options, output);
      output.summarize();
    });
  },
);
