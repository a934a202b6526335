import type { Readable } from 'node:stream';
import { asDirectory, checkKey, isS3Uri, parseObjectUri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { OPTIONS_OF, RETRY_OPTIONS } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { pipeAt, standardInput } from '../../files/read/pipes.js';
import { resolveDestination } from '../../files/write/destination.js';
import { patternOf } from '../../transfer/bucket/wildcards.js';
import type { Job } from '../../transfer/engine/job.js';
import type { FileEvent } from '../../transfer/report.js';
import { Input } from '../../transfer/stream/input.js';
import { checkIsOne } from '../../transfer/verbs/names.js';
import { checkDirection, type Request, refuse } from '../../transfer/verbs/request.js';
import { uploadStream } from '../../transfer/verbs/single.js';
import type { Output } from '../output/output.js';
import { outputFor } from '../output/output.js';
import { COPYING_FLAGS, reportingSkip, runCopy, toStandardOutput } from '../running/copying.js';
import { withJob } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';

async function isStandardOutput(path: string): Promise<boolean> {
  const destination = path === '-' || isS3Uri(path) ? undefined : await resolveDestination(path);
  return path === '-' || (destination?.kind === 'descriptor' && destination.fd === 1);
}

async function uploadInput(job: Job, path: string, open: () => Readable, destination: string): Promise<FileEvent> {
  const location = parseS3Uri(destination);
  if (location.key === asDirectory(location.key))
    throw invalid(`${path === '-' ? 'standard input' : 'a pipe'} has no name: give the whole key`);
  const input = new Input(open());
  const { uri, size, receipt } = await uploadStream(job, input, checkKey(location)).finally(() => input.release());
  return { status: 'uploaded', path, uri, size, receipt };
}

async function copyAny(job: Job, request: Request, output: Output): Promise<void> {
  const { sources, destination, listed } = request;
  const [source = ''] = sources;
  const isMany = sources.length > 1 || job.settings.recursive || listed;
  const open = source === '-' ? standardInput : isMany || isS3Uri(source) ? undefined : await pipeAt(source);
  if (!open && destination !== '-' && !sources.includes('-')) return runCopy(job, request, output, false);
  checkDirection(job, request);
  if (isMany || (!open && (await patternOf(job, parseS3Uri(source), false))))
    throw invalid(
      'a stream cannot be copied with --recursive or beside other sources; s3nd cat writes several objects',
    );
  refuse(request, { noTree: true, stream: true });
  if (open) return reportingSkip(job, output, request, uploadInput(job, source, open, destination).then(output.report));
  await checkIsOne(source);
  await toStandardOutput(job, parseObjectUri(source), output);
}

export const run = command(
  {
    name: 'cp',
    operands: 'SRC... DST',
    count: [2, Infinity],
    description:
      'Uploads, downloads, or copies between buckets or stores. Each side is an s3:// URI, a path, or - for standard\ninput or output. An s3:// source may have wildcards.',
    flags: COPYING_FLAGS,
    options: [...OPTIONS_OF.cp, ...RETRY_OPTIONS],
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
    return withJob(given, output, (job, request) => copyAny(job, request, output));
  },
);
