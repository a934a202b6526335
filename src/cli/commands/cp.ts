import { basename, join } from 'node:path';
import { checkKey, isS3Uri, parseObjectUri, parseS3Uri } from '../../config/s3-uri.js';
import { DOWNLOAD_OPTIONS, ONE_UPLOAD_OPTIONS, RETRY_OPTIONS, UPLOAD_OPTIONS } from '../../config/transfer-options.js';
import { invalid, quote } from '../../errors.js';
import { resolveDestination } from '../../files/destination.js';
import { safeNames } from '../../files/directories.js';
import { standardInput } from '../../files/standard-input.js';
import { isDirectory } from '../../files/walk.js';
import { downloadFile } from '../../transfer/download/file.js';
import { downloadStream } from '../../transfer/download/stream.js';
import { downloadTree } from '../../transfer/download/tree.js';
import type { Job } from '../../transfer/engine/job.js';
import { uploadPath } from '../../transfer/upload/file.js';
import { uploadStream } from '../../transfer/upload/stream.js';
import { type Arguments, command, filterOf, NO_FOLLOW, refuseFlags, STORE_FLAGS, TREE_FLAGS } from '../arguments.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';
import { sendTree } from '../send-tree.js';

const UPLOAD_ONLY = [...UPLOAD_OPTIONS, ...ONE_UPLOAD_OPTIONS, 'no-follow-symlinks'].filter(
  (name) => !DOWNLOAD_OPTIONS.some((shared) => shared === name),
);

async function isStandardOutput(path: string): Promise<boolean> {
  const destination = path === '-' || isS3Uri(path) ? undefined : await resolveDestination(path);
  return path === '-' || (destination?.kind === 'descriptor' && destination.fd === 1);
}

async function uploadOne(job: Job, output: Output, path: string, destination: string): Promise<void> {
  const { bucket, key } = parseS3Uri(destination);
  const namesDirectory = key === '' || key.endsWith('/');
  if (path === '-' && namesDirectory) throw invalid('standard input has no name: give the whole key');
  if (path !== '-' && (await isDirectory(path))) throw invalid(`${quote(path)} is a directory; add --recursive`);
  const location = checkKey({ bucket, key: namesDirectory ? key + basename(path) : key });
  const { uri, size } = await (path === '-'
    ? uploadStream(job, standardInput(), location)
    : uploadPath(job, path, location));
  output.report({ status: 'uploaded', path, uri, size });
}

async function downloadOne(job: Job, output: Output, source: string, destination: string): Promise<void> {
  if (/^s3:\/\/[^/]*$|\/$/i.test(source)) throw invalid(`${quote(source)} is a prefix; add --recursive`);
  const location = parseObjectUri(source);
  const intoDirectory = destination !== '-' && (destination.endsWith('/') || (await isDirectory(destination)));
  const path = intoDirectory ? join(destination, ...safeNames(location.key.split('/').at(-1) ?? '')) : destination;
  const { uri, size } = await (path === '-'
    ? downloadStream(job, location, process.stdout)
    : downloadFile(job, location, path));
  if (path !== '-' || output.isJson) output.report({ status: 'downloaded', path, uri, size });
}

async function copy(given: Arguments, job: Job, output: Output): Promise<void> {
  const [source = '', destination = ''] = given.operands;
  const isUpload = isS3Uri(destination);
  if (isUpload === isS3Uri(source)) throw invalid('exactly one of SRC and DST must be an s3:// URI');
  refuseFlags(given, isUpload ? ['range'] : UPLOAD_ONLY, `applies only to ${isUpload ? 'downloads' : 'uploads'}`);
  if (!given.has('recursive')) {
    refuseFlags(given, Object.keys({ ...TREE_FLAGS, ...NO_FOLLOW }), 'needs --recursive');
    return (isUpload ? uploadOne : downloadOne)(job, output, source, destination);
  }

  refuseFlags(given, [...ONE_UPLOAD_OPTIONS, 'range'], 'applies to one file, not to --recursive');
  if (given.operands.includes('-')) throw invalid('a stream cannot be copied with --recursive');
  const options = { filter: filterOf(given, output, isUpload ? source : destination), dryRun: given.has('dry-run') };
  if (isUpload) {
    const followSymlinks = !given.has('no-follow-symlinks');
    await sendTree(job, output, source, parseS3Uri(destination), { ...options, followSymlinks, sync: false });
  } else await downloadTree(job, parseS3Uri(source), destination, { ...options, report: output.report });
  output.summarize();
}

export const run = command(
  {
    name: 'cp',
    operands: 'SRC DST',
    count: [2, 2],
    description:
      'Uploads or downloads. One side is an s3:// URI; the other is a path, or - for standard input or output.',
    flags: {
      recursive: { short: 'r', meaning: 'Copy a tree or a prefix' },
      ...TREE_FLAGS,
      ...NO_FOLLOW,
      ...STORE_FLAGS,
    },
    options: [...UPLOAD_OPTIONS, ...ONE_UPLOAD_OPTIONS, 'range', ...RETRY_OPTIONS],
    examples: [
      's3nd cp image.fits s3://raw/night-42/',
      's3nd cp --recursive s3://raw/night-42 ./night-42',
      'tar c /data | s3nd cp --part-size 64Mi - s3://backup/data.tar',
      's3nd cp --range 0-2879 s3://raw/night-42/image.fits -',
    ],
  },
  async (given) => {
    const output = new Output({
      json: given.has('json'),
      dryRun: given.has('dry-run'),
      dataOnStdout: await isStandardOutput(given.operands.at(-1) ?? ''),
    });
    return withJob(given, output, (job) => copy(given, job, output));
  },
);
