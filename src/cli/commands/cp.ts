import type { Readable } from 'node:stream';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { checkKey, isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { ONE_UPLOAD_OPTIONS, RETRY_OPTIONS, TREE_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { pipeAt } from '../../files/read/named-pipe.js';
import { standardInput } from '../../files/read/standard-input.js';
import { resolveDestination } from '../../files/write/destination.js';
import { checkIsOne, targetOf } from '../../transfer/copy/copy-named.js';
import { downloadFile } from '../../transfer/download/file.js';
import { downloadStream } from '../../transfer/download/stream.js';
import type { Job } from '../../transfer/engine/job.js';
import type { FileEvent } from '../../transfer/report.js';
import { Input } from '../../transfer/streams/input.js';
import { OutputStream } from '../../transfer/streams/output.js';
import { uploadStream } from '../../transfer/upload/stream.js';
import { checkCopying, copyOrMove, isTree, patternsOf, reportOne } from '../copying.js';
import type { Output } from '../output/output.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { type Arguments, command, objectOf, refuseFlags } from '../syntax/arguments.js';
import { NO_FOLLOW, QUIET_FLAGS, SOURCE_FLAGS, STORE_FLAGS, TREE_FLAGS, VERBOSE, VERSION_ID } from '../syntax/flags.js';

async function isStandardOutput(path: string): Promise<boolean> {
  const destination = path === '-' || isS3Uri(path) ? undefined : await resolveDestination(path);
  return path === '-' || (destination?.kind === 'descriptor' && destination.fd === 1);
}

async function uploadInput(job: Job, path: string, open: () => Readable, destination: string): Promise<FileEvent> {
  const location = parseS3Uri(destination);
  if (location.key === '' || location.key.endsWith('/'))
    throw invalid(`${path === '-' ? 'standard input' : 'a pipe'} has no name: give the whole key`);
  const input = new Input(open());
  const { uri, size } = await uploadStream(job, input, checkKey(location)).finally(() => input.release());
  return { status: 'uploaded', path, uri, size };
}

/** One object may be cut to a range, and may go to a stream. */
async function downloadOne(
  job: Job,
  output: Output,
  location: S3Location,
  path: string,
): Promise<FileEvent | undefined> {
  const { uri, size, check } = await (path === '-'
    ? downloadStream(job, location, new OutputStream(process.stdout))
    : downloadFile(job, location, path));
  return path !== '-' || output.isDetailed ? { status: 'downloaded', path, uri, size, check } : undefined;
}

async function copy(given: Arguments, job: Job, output: Output): Promise<void> {
  const { sources, destination } = checkCopying(given);
  const patterns = await patternsOf(given, job, false);
  const [source = ''] = sources;
  const isMany = sources.length > 1 || isTree(given) || patterns.some(Boolean);
  const stream = source === '-' ? standardInput : isMany || isS3Uri(source) ? undefined : await pipeAt(source);
  if (stream || destination === '-')
    refuseFlags(given, ['dry-run', 'preserve', 'continue'], 'does not apply to a stream');
  if (stream)
    return reportOne(job, output, { path: source, uri: destination }, uploadInput(job, source, stream, destination));
  if (isS3Uri(destination) || isMany || given.has('dry-run')) return copyOrMove(given, job, output, false, patterns);
  await checkIsOne(source);
  const path = destination === '-' ? '-' : await targetOf(source, destination);
  return reportOne(job, output, { path, uri: source }, downloadOne(job, output, objectOf(given, source), path));
}

export const run = command(
  {
    name: 'cp',
    operands: 'SRC... DST',
    count: [2, Infinity],
    description:
      'Uploads, downloads, or copies between buckets or stores. Each side is an s3:// URI, a path, or - for standard\ninput or output. An s3:// source may have wildcards.',
    flags: {
      recursive: { short: 'r', meaning: 'Copy a tree or a prefix' },
      ...TREE_FLAGS,
      ...NO_FOLLOW,
      ...VERSION_ID,
      ...VERBOSE,
      ...QUIET_FLAGS,
      ...STORE_FLAGS,
      ...SOURCE_FLAGS,
    },
    options: [...TREE_OPTIONS, ...ONE_UPLOAD_OPTIONS, 'range', ...RETRY_OPTIONS],
    examples: [
      's3nd cp a.fits b.fits s3://raw/night-42/',
      "s3nd cp 's3://raw/night-42/*.json' sidecars/",
      's3nd cp --recursive s3://raw/night-42 s3://archive/night-42',
      'tar c /data | s3nd cp --part-size 64Mi - s3://backup/data.tar',
      's3nd cp --range 0-2879 s3://raw/night-42/image.fits -',
    ],
  },
  async (given) => {
    const output = outputFor(given, { dataOnStdout: await isStandardOutput(given.operands.at(-1) ?? '') });
    return withJob(given, output, (job) => copy(given, job, output));
  },
);
