// What sync, cp, mv and s3blast share.

import { isS3Uri } from '../config/syntax/s3-uri.js';
import { look } from '../files/calls/aside.js';
import type { Job } from '../transfer/engine/job.js';
import { parseAge, parseSettle } from '../transfer/sync/choices.js';
import { Folder } from '../transfer/sync/folder.js';
import { type MirrorOptions, mirror, openEnds } from '../transfer/sync/mirror.js';
import type { Output } from './output/output.js';
import { outputFor } from './output/output-for.js';
import { withJob } from './run-job.js';
import { agesOf, filterOf } from './selection.js';
import { type Arguments, refuseFlags } from './syntax/arguments.js';
import { type Flag, SOURCE_FLAGS } from './syntax/flags.js';

export const WATCH_FLAGS: Record<string, Flag> = {
  watch: { meaning: 'Then keep running, and store each file of the folder as it appears' },
  settle: {
    placeholder: 'TIME',
    meaning:
      'How long a file must stay unchanged where a close cannot be seen (default 5s), and for mv --watch anywhere',
  },
};

export const settleOf = (given: Arguments) => parseSettle('--settle', given.text('settle'));

export const treeOptions = (given: Arguments, output: Output, from: string, to: string): MirrorOptions => ({
  filter: filterOf(
    given,
    output,
    [from, to].find((name) => !isS3Uri(name)),
  ),
  takesTime: agesOf(given),
  listed: given.listed,
  followSymlinks: !given.has('no-follow-symlinks'),
  dryRun: given.has('dry-run'),
  settle: settleOf(given),
  report: output.report,
});

async function sizeOf(folder: Folder): Promise<number> {
  let bytes = 0;
  for await (const { relative, skipped, error } of folder.list()) {
    if (!skipped && !error) bytes += (await look(folder.nameOf(relative)).catch(() => undefined))?.size ?? 0;
  }
  return bytes;
}

/** A second walk of a local source gives the progress bar its total early. */
export async function runMirror(
  job: Job,
  { bar }: Output,
  from: string,
  to: string,
  options: MirrorOptions,
): Promise<void> {
  const ends = await openEnds(job, from, to, options);
  if (bar && ends.source instanceof Folder && !options.maxFiles && !options.takesTime) {
    sizeOf(ends.source).then(
      (bytes) => Object.assign(bar, { knownTotal: bar.knownTotal + bytes }),
      () => {},
    );
  }
  await mirror(job, ends, options);
}

/** A signal lets what is running finish, and is no failure. */
export function runWatch(given: Arguments, more: Partial<MirrorOptions>): Promise<number> {
  const [from = '', to = ''] = given.operands;
  const output = outputFor(given);
  refuseFlags(
    given,
    ['expect-md5', 'expect-sha256', 'resume', 'leave-parts-on-error'],
    'applies to one file, not to --watch',
  );
  refuseFlags(given, ['patience'], 'does not apply to --watch, which keeps trying by itself');
  refuseFlags(given, Object.keys(SOURCE_FLAGS), 'needs an s3:// source, and --watch a folder');
  refuseFlags(given, ['max-age', 'files-from', 'glob'], 'does not apply to --watch');
  if (!more.move) refuseFlags(given, ['min-age'], 'does not apply to --watch of a sync, only of a move');
  const minAge = parseAge('--min-age', given.text('min-age'));
  const work = async (job: Job, stop: AbortSignal) => {
    const { watch } = await import('../transfer/watch/watch.js');
    stop.addEventListener('abort', () => output.warn('finishing what is running; a second signal stops at once'));
    const onWatching = () => given.has('quiet') || output.print(`WATCHING ${from}`, { event: 'watching', path: from });
    await watch(job, from, to, {
      ...treeOptions(given, output, from, to),
      ...more,
      takesTime: undefined,
      minAge,
      stop,
      onWatching,
    });
    output.summarize();
  };
  return withJob(given, output, work, { runsUntilStopped: true });
}
