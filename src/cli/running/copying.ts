// What cp, mv and sync share.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import type { Job } from '../../transfer/engine/job.js';
import { type FileEvent, outcomeOfError, wordsFor } from '../../transfer/report.js';
import { OutputStream } from '../../transfer/stream/output.js';
import { copy } from '../../transfer/verbs/copy.js';
import { targetOf } from '../../transfer/verbs/names.js';
import type { Request } from '../../transfer/verbs/request.js';
import { download } from '../../transfer/verbs/single.js';
import { watch } from '../../transfer/verbs/sync.js';
import type { Output } from '../output/output.js';
import { outputFor } from '../output/output.js';
import type { Arguments } from '../syntax/arguments.js';
import { QUIET_FLAGS, SOURCE_FLAGS, STORE_FLAGS, TREE_FLAGS, VERBOSE } from '../syntax/flags.js';
import { withJob } from './run-job.js';

export const COPYING_FLAGS = { ...TREE_FLAGS, ...VERBOSE, ...QUIET_FLAGS, ...STORE_FLAGS, ...SOURCE_FLAGS };

/** The failure of an only file is the command's own, but one that --no-clobber leaves alone is skipped. */
export async function reportingSkip(
  job: Job,
  output: Output,
  { sources: [from = ''], destination }: Request,
  work: Promise<unknown>,
  move = false,
) {
  await work.catch(async (error) => {
    const outcome = outcomeOfError(job, error);
    if (outcome.error) throw error;
    output.report({ ...wordsFor(from, await targetOf(from, destination), move), ...outcome });
  });
}

export function runCopy(job: Job, request: Request, output: Output, move: boolean): Promise<void> {
  const copying = copy(job, request, move, output.report).then((isOne) => isOne || output.summarize());
  return reportingSkip(job, output, request, copying, move);
}

/** A signal lets what is running finish, and is no failure. */
export function runWatch(given: Arguments, move: boolean): Promise<number> {
  const [from = ''] = given.operands;
  const output = outputFor(given);
  const work = async (job: Job, request: Request, stop: AbortSignal) => {
    stop.addEventListener('abort', () => output.warn('finishing what is running; a second signal stops at once'));
    const onWatching = () => given.has('quiet') || output.print(`WATCHING ${from}`, { event: 'watching', path: from });
    // Each failed try is printed, but only a file whose last try failed counts.
    const failing = new Set<string>();
    const report = (event: FileEvent) => {
      failing[event.error ? 'add' : 'delete'](event.uri);
      return output.report(event);
    };
    await watch(job, request, { move, report, stop, onWatching });
    output.tally.failed = failing.size;
    output.summarize();
  };
  return withJob(given, output, work, { runsUntilStopped: true });
}

export async function toStandardOutput(job: Job, location: S3Location, output: Output): Promise<void> {
  const { uri, size, check } = await download(job, location, new OutputStream(process.stdout));
  if (output.isDetailed) output.report({ status: 'downloaded', path: '-', uri, size, check });
}
