import { parseS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { invalid } from '../../errors.js';
import { sizeColumn, timeColumn } from '../../format.js';
import { noMatch, wildcardHint } from '../../transfer/bucket/wildcards.js';
import type { Job } from '../../transfer/engine/job.js';
import { listBuckets } from '../../transfer/objects/listing.js';
import { listEntries } from '../../transfer/verbs/list.js';
import type { Output } from '../output/output.js';
import { storeCommand } from '../running/run-job.js';
import { type Arguments, refuseFlags } from '../syntax/arguments.js';
import { HUMAN_READABLE } from '../syntax/flags.js';

async function listPrefix(job: Job, { has }: Arguments, output: Output, prefix: S3Location): Promise<void> {
  let rows = 0;
  const entries = listEntries(job, prefix, { isRecursive: has('recursive'), expands: true });
  for await (const { isDirectory, ...entry } of entries) {
    const { uri, key, size, modified, storageClass, versionId, isLatest, isDeleteMarker } = entry;
    const version = versionId === undefined ? '' : `${versionId} ${isLatest ? 'latest' : 'older '} `;
    const text = `${timeColumn(modified)} ${sizeColumn(isDirectory ? 'DIR' : isDeleteMarker ? 'DELETED' : size, has('human-readable'))} ${version}${storageClass ? `${storageClass} ` : ''}${uri}`;
    await output.print(
      text,
      isDirectory
        ? { event: 'prefix', uri, key }
        : { event: version ? 'version' : 'object', ...entry, size: isDeleteMarker ? undefined : size },
    );
    rows++;
  }
  if (rows === 0 && prefix.key !== '')
    throw invalid(
      noMatch(prefix).message + (has('versions') ? wildcardHint(prefix.key, '--versions takes a prefix') : ''),
    );
}

export const run = storeCommand(
  {
    name: 'ls',
    operands: '[s3://bucket/prefix]',
    count: [0, 1],
    description:
      'Lists the objects and "directories" whose keys start with the prefix, or match its wildcards. Without one, it lists\nthe buckets.',
    flags: {
      recursive: { short: 'r', meaning: 'List every object, not one level' },
      ...HUMAN_READABLE,
    },
    options: ['versions'],
    examples: [
      's3nd ls s3://raw/night-42/',
      "s3nd ls 's3://raw/night-*/*.fits'",
      's3nd ls --recursive --json s3://raw',
    ],
  },
  async (job, given, output) => {
    const [uri] = given.operands;
    if (uri) return listPrefix(job, given, output, parseS3Uri(uri));
    refuseFlags(given, ['versions'], 'needs a bucket');
    for (const { name, created } of await listBuckets(job)) {
      const json = { event: 'bucket', uri: `s3://${name}`, name, created };
      output.print(`${timeColumn(created)} ${sizeColumn('BUCKET')} s3://${name}`, json);
    }
  },
);
