// What cp and mv share.

import { isS3Uri } from '../config/syntax/s3-uri.js';
import { DOWNLOAD_OPTIONS, ONE_UPLOAD_OPTIONS, UPLOAD_OPTIONS } from '../config/transfer-options.js';
import { invalid, quote } from '../errors.js';
import { isDirectory } from '../files/tree/walk.js';
import { namesOf, outcomeOfError } from '../transfer/copy/carry.js';
import { checkDirection, copyOne, inside, targetOf } from '../transfer/copy/copy-named.js';
import { forEachConcurrently } from '../transfer/engine/concurrently.js';
import type { Job } from '../transfer/engine/job.js';
import type { FileEvent } from '../transfer/report.js';
import { type Arguments, NO_FOLLOW, refuseFlags, SOURCE_FLAGS } from './arguments.js';
import type { Output } from './output/output.js';
import { runMirror, settleOf, treeOptions } from './trees.js';

const IN_ANY_DIRECTION: readonly string[] = [...DOWNLOAD_OPTIONS, 'noClobber'];
const FOR_NEW_OBJECTS = UPLOAD_OPTIONS.filter((name) => !IN_ANY_DIRECTION.includes(name));
const FOR_LOCAL_SOURCES = [...ONE_UPLOAD_OPTIONS, ...Object.keys(NO_FOLLOW)];
const FOR_BYTES_SENT = ['bwlimit', 'bwlimitTotal', 'checksum'];

export function refuseMisplaced(given: Arguments, from: string, to: string): void {
  if (isS3Uri(to)) refuseFlags(given, ['range'], 'applies only to downloads');
  else refuseFlags(given, FOR_NEW_OBJECTS, 'applies only to uploads');
  if (!isS3Uri(from)) refuseFlags(given, Object.keys(SOURCE_FLAGS), 'needs an s3:// source');
  else refuseFlags(given, FOR_LOCAL_SOURCES, 'applies only to uploads');
  if (isS3Uri(from) && isS3Uri(to) && !given.sourceStore)
    refuseFlags(given, FOR_BYTES_SENT, 'applies only to uploads and to copies between stores');
}

/** Throws for what is wrong with the operands and the flags. */
export function checkCopying(given: Arguments): { sources: string[]; destination: string } {
  const [sources, destination] = [given.operands.slice(0, -1), given.operands.at(-1) ?? ''];
  for (const source of sources) {
    checkDirection(source, destination);
    refuseMisplaced(given, source, destination);
  }
  if (!given.has('recursive'))
    refuseFlags(given, ['include', 'exclude', 'filter-style', 'no-follow-symlinks'], 'needs --recursive');
  if (given.has('recursive') || sources.length > 1) {
    refuseFlags(given, [...ONE_UPLOAD_OPTIONS, 'range'], 'applies to one file, not to several or to --recursive');
    if (given.operands.includes('-'))
      throw invalid('a stream cannot be copied with --recursive or beside other sources');
  }
  return { sources, destination };
}

const howOf = (given: Arguments, move: boolean) => ({ move, settle: settleOf(given), dryRun: given.has('dry-run') });

/** Each of several sources keeps its name inside the destination, and fails alone. */
async function copySeveral(given: Arguments, job: Job, output: Output, move: boolean): Promise<void> {
  const { sources, destination } = checkCopying(given);
  const targets = new Map<string, string>();
  for (const source of sources) {
    const target = inside(destination, source);
    if (targets.has(target))
      throw invalid(`${quote(targets.get(target) ?? '')} and ${quote(source)} would both become ${quote(target)}`);
    targets.set(target, source);
  }
  const isRecursive = given.has('recursive');
  await forEachConcurrently(targets, isRecursive ? 1 : job.itemsAtOnce, job.signal, async ([to, from], signal) => {
    const piece = job.under(signal);
    try {
      if (!isRecursive) return output.report(await copyOne(piece, from, to, howOf(given, move)));
      const isFile = !isS3Uri(from) && !(await isDirectory(from));
      await runMirror(piece, output, from, isFile ? destination : to, {
        ...treeOptions(given, output, from, to),
        move,
      });
    } catch (error) {
      output.report({ ...namesOf(from, to, move), ...outcomeOfError(piece, error) });
    }
  });
}

export async function copyOrMove(given: Arguments, job: Job, output: Output, move: boolean): Promise<void> {
  const { sources, destination } = checkCopying(given);
  const [from = ''] = sources;
  if (sources.length > 1) await copySeveral(given, job, output, move);
  else if (given.has('recursive'))
    await runMirror(job, output, from, destination, { ...treeOptions(given, output, from, destination), move });
  else {
    const to = await targetOf(from, destination);
    return reportOne(job, output, namesOf(from, to, move), copyOne(job, from, to, howOf(given, move)));
  }
  output.summarize();
}

/** The failure of an only file is the command's own. */
export async function reportOne(
  job: Job,
  output: Output,
  names: ReturnType<typeof namesOf>,
  copying: Promise<FileEvent | undefined>,
): Promise<void> {
  const event = await copying.catch((error) => {
    const outcome = outcomeOfError(job, error);
    return outcome.error ? Promise.reject(error) : { ...names, ...outcome };
  });
  if (event) output.report(event);
}
