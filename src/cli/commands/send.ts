import { basename } from 'node:path';
import { asDirectory, formatS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { PRIORITY, parseNamed } from '../../config/syntax/values.js';
import { UPLOAD_OPTIONS } from '../../config/transfer-options.js';
import { S3ndError } from '../../errors.js';
import { DaemonClient, DaemonError } from '../../library/daemon-client.js';
import { outputFor } from '../output/output.js';
import { interruptibly } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';
import { DAEMON_FLAG, QUIET_FLAGS } from '../syntax/flags.js';
import { keyAsPrefix, listsAsOneValue } from '../syntax/habits.js';
import { earlierFiles } from '../syntax/send-order.js';

export const run = command(
  {
    name: 'send',
    operands: 'FILE... s3://bucket/prefix/',
    count: [2, Infinity],
    description:
      "Hands the files to a running daemon as one burst, and waits until they are stored. Each key is the prefix and\nthe file's name. " +
      'A token is taken from S3ND_AUTH_TOKEN or S3ND_AUTH_TOKEN_FILE.',
    flags: {
      ...DAEMON_FLAG,
      ...QUIET_FLAGS,
      slug: { placeholder: 'TEXT', meaning: "Free text for the daemon's log" },
      priority: { placeholder: 'high|normal|low', meaning: 'Which uploads get the link first (default normal)' },
      after: {
        placeholder: 'FILE=EARLIER',
        repeatable: true,
        meaning: 'FILE appears only once EARLIER is stored; may be repeated',
      },
      last: { placeholder: 'FILE', repeatable: true, meaning: 'FILE appears only once the others are stored' },
    },
    options: UPLOAD_OPTIONS,
    examples: [
      's3nd send --slug exposure-7 /data/exposure-7/*.fits s3://raw/exposure-7/',
      's3nd send --after a.fits=a.json --last manifest.txt a.* manifest.txt s3://raw/',
    ],
  },
  (given) => {
    const output = outputFor(given);
    return interruptibly(output, async (signal) => {
      const { bucket, key } = parseS3Uri(given.operands.at(-1) ?? '');
      const paths = given.operands.slice(0, -1);
      listsAsOneValue(given.list).forEach(output.warn);
      output.explainLimits(given.settings);
      if (paths.length === 1) keyAsPrefix(paths[0] ?? '', given.operands[1] ?? '').forEach(output.warn);
      const uriOf = (file: string) => formatS3Uri({ bucket, key: asDirectory(key) + basename(file) });
      const earlier = earlierFiles(paths, given.list('after'), given.list('last'));
      const files = paths.map((file, index) => {
        const after = [...(earlier[index] ?? [])].map(uriOf);
        return { file, uri: uriOf(file), after: after.length > 0 ? after : undefined };
      });
      const priority = parseNamed('--priority', given.text('priority') ?? 'normal', PRIORITY);
      const client = new DaemonClient({ url: given.text('daemon') });
      const reply = await client
        .burst(files, {
          ...given.settings,
          bwlimitTotal: given.text('bwlimit-total'),
          slug: given.text('slug'),
          priority,
          signal,
        })
        .catch((error) => {
          if (error instanceof DaemonError && error.reply.files?.length) return error.reply;
          throw error;
        });
      for (const [index, { file, uri }] of files.entries()) {
        const outcome = reply.files?.[index];
        const error =
          outcome?.code === 200 ? undefined : new S3ndError('DAEMON_ERROR', `${outcome?.msg} (${outcome?.code})`);
        const size = outcome?.task.upload_size_bytes;
        output.report({ status: error ? 'failed' : 'uploaded', path: file, uri, size, error });
      }
      output.summarize();
    });
  },
);
