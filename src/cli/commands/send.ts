import { basename } from 'node:path';
import { asDirectory, formatS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { PRIORITY, parseNamed } from '../../config/syntax/values.js';
import { UPLOAD_OPTIONS } from '../../config/transfer-options.js';
import { S3ndError } from '../../errors.js';
import { DaemonClient, DaemonError } from '../../library/daemon-client.js';
import { command, DAEMON_FLAG } from '../arguments.js';
import { Output } from '../output/output.js';
import { interruptibly } from '../run-job.js';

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
      slug: { placeholder: 'TEXT', meaning: "Free text for the daemon's log" },
      priority: { placeholder: 'LEVEL', meaning: 'high, normal (default) or low: which uploads get the link first' },
    },
    options: UPLOAD_OPTIONS,
    examples: ['s3nd send --slug exposure-7 /data/exposure-7/*.fits s3://raw/exposure-7/'],
  },
  (given) => {
    const output = new Output({ json: given.has('json') });
    return interruptibly(output, async (signal) => {
      const { bucket, key } = parseS3Uri(given.operands.at(-1) ?? '');
      const files = given.operands
        .slice(0, -1)
        .map((file) => ({ file, uri: formatS3Uri({ bucket, key: asDirectory(key) + basename(file) }) }));
      const priority = parseNamed('--priority', given.text('priority') ?? 'normal', PRIORITY);
      const client = new DaemonClient({ url: given.text('daemon') });
      const reply = await client
        .burst(files, { ...given.settings, slug: given.text('slug'), priority, signal })
        .catch((error) => {
          if (error instanceof DaemonError && error.reply.files?.length) return error.reply;
          throw error;
        });
      for (const [index, { file, uri }] of files.entries()) {
        const outcome = reply.files?.[index];
        const error =
          outcome?.code === 200 ? undefined : new S3ndError('DAEMON_ERROR', `${outcome?.msg} (${outcome?.code})`);
        output.report({
          status: error ? 'failed' : 'uploaded',
          path: file,
          uri,
          size: outcome?.task.upload_size_bytes,
          error,
        });
      }
      output.summarize();
    });
  },
);
