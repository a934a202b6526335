import { formatS3Uri, parseS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { hasWildcard, KeyPattern } from '../../files/filter/key-pattern.js';
import type { Job } from '../../transfer/engine/job.js';
import { listBuckets, listPages } from '../../transfer/objects/listing.js';
import { listVersions } from '../../transfer/objects/versions.js';
import { listMatching, noMatch, startsAnyKey, wildcardHint } from '../../transfer/objects/wildcards.js';
import type { ListedObject } from '../../worker/messages.js';
import { Output } from '../output/output.js';
import { sizeColumn, timeColumn } from '../output/rows.js';
import { withJob } from '../run-job.js';
import { type Arguments, command, refuseFlags } from '../syntax/arguments.js';
import { HUMAN_READABLE, STORE_FLAGS } from '../syntax/flags.js';

async function listPrefix(job: Job, { has }: Arguments, output: Output, prefix: S3Location): Promise<void> {
  const delimiter = has('recursive') ? undefined : '/';
  let rows = 0;
  const print = (time: Date | undefined, size: number | string, key: string, json: object, version = '') => {
    const uri = formatS3Uri({ ...prefix, key });
    output.print(`${timeColumn(time)} ${sizeColumn(size, has('human-readable'))} ${version}${uri}`, {
      event: 'object',
      uri,
      key,
      ...json,
    });
    rows++;
  };
  const printDirectory = (key: string) => print(undefined, 'DIR', key, { event: 'prefix' });
  const printObject = (object: ListedObject) => print(object.modified, object.size, object.key, object);
  if (has('versions')) {
    for await (const { versions, prefixes } of listVersions(job, prefix, delimiter)) {
      prefixes.forEach(printDirectory);
      for (const one of versions)
        print(
          one.modified,
          one.size ?? 'DELETED',
          one.key,
          { event: 'version', ...one },
          `${one.versionId} ${one.isLatest ? 'latest' : 'older '} `,
        );
    }
    if (rows === 0 && prefix.key !== '')
      throw invalid(noMatch(prefix).message + wildcardHint(prefix.key, '--versions takes a prefix'));
    return;
  }
  if (hasWildcard(prefix.key) && !(await startsAnyKey(job, prefix))) {
    const pattern = new KeyPattern(prefix.key, has('recursive'));
    for await (const object of listMatching(job, prefix.bucket, pattern, printDirectory)) printObject(object);
  } else {
    for await (const { objects, prefixes } of listPages(job, prefix, delimiter)) {
      prefixes.forEach(printDirectory);
      objects.forEach(printObject);
    }
  }
  if (rows === 0 && prefix.key !== '') throw noMatch(prefix);
}

export const run = command(
  {
    name: 'ls',
    operands: '[s3://bucket/prefix]',
    count: [0, 1],
    description:
      'Lists the objects and "directories" whose keys start with the prefix, or match its wildcards. Without one, it lists\nthe buckets.',
    flags: {
      recursive: { short: 'r', meaning: 'List every object, not one level' },
      versions: { meaning: 'List every version, and the delete markers' },
      ...HUMAN_READABLE,
      ...STORE_FLAGS,
    },
    options: RETRY_OPTIONS,
    examples: [
      's3nd ls s3://raw/night-42/',
      "s3nd ls 's3://raw/night-*/*.fits'",
      's3nd ls --recursive --json s3://raw',
    ],
  },
  (given) => {
    const [uri] = given.operands;
    const output = new Output({ json: given.has('json') });
    return withJob(given, output, async (job) => {
      if (uri) return listPrefix(job, given, output, parseS3Uri(uri));
      refuseFlags(given, ['versions'], 'needs a bucket');
      for (const { name, created } of await listBuckets(job)) {
        const json = { event: 'bucket', uri: `s3://${name}`, name, created };
        output.print(`${timeColumn(created)} ${sizeColumn('BUCKET')} s3://${name}`, json);
      }
    });
  },
);
