import { formatS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import type { Job } from '../../transfer/engine/job.js';
import { listBuckets, listPages } from '../../transfer/objects/listing.js';
import { command, STORE_FLAGS } from '../arguments.js';
import { Output } from '../output/output.js';
import { timeColumn } from '../output/rows.js';
import { withJob } from '../run-job.js';

const row = (time: Date | undefined, size: number | string, uri: string) =>
  `${timeColumn(time)} ${String(size).padStart(13)} ${uri}`;

async function listPrefix(job: Job, output: Output, uri: string, recursive: boolean): Promise<void> {
  const prefix = parseS3Uri(uri);
  const uriOf = (key: string) => formatS3Uri({ ...prefix, key });
  let found = 0;
  for await (const { objects, prefixes } of listPages(job, prefix, recursive ? undefined : '/')) {
    for (const key of prefixes)
      output.print(row(undefined, 'DIR', uriOf(key)), { event: 'prefix', uri: uriOf(key), key });
    for (const object of objects) {
      output.print(row(object.modified, object.size, uriOf(object.key)), {
        event: 'object',
        uri: uriOf(object.key),
        ...object,
      });
    }
    found += objects.length + prefixes.length;
  }
  if (found === 0 && prefix.key !== '') throw invalid(`no objects match ${uri}`);
}

export const run = command(
  {
    name: 'ls',
    operands: '[s3://bucket/prefix]',
    count: [0, 1],
    description:
      'Lists the objects and "directories" whose keys start with the prefix. Without one, it lists the buckets.',
    flags: { recursive: { short: 'r', meaning: 'List every object, not one level' }, ...STORE_FLAGS },
    options: RETRY_OPTIONS,
    examples: ['s3nd ls s3://raw/night-42/', 's3nd ls --recursive --json s3://raw'],
  },
  (given) => {
    const [uri] = given.operands;
    const output = new Output({ json: given.has('json') });
    return withJob(given, output, async (job) => {
      if (uri) return listPrefix(job, output, uri, given.has('recursive'));
      for (const { name, created } of await listBuckets(job)) {
        output.print(row(created, 'BUCKET', `s3://${name}`), { event: 'bucket', uri: `s3://${name}`, name, created });
      }
    });
  },
);
