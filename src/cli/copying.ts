// What cp and mv share.

import { join } from 'node:path';
import { asDirectory, formatS3Uri, isS3Uri, parseS3Uri } from '../config/syntax/s3-uri.js';
import { DOWNLOAD_OPTIONS, ONE_UPLOAD_OPTIONS, UPLOAD_OPTIONS } from '../config/transfer-options.js';
import { invalid, quote } from '../errors.js';
import type { KeyPattern } from '../files/filter/key-pattern.js';
import { isDirectory } from '../files/tree/walk.js';
import { namesOf, outcomeOfError } from '../transfer/copy/carry.js';
import { checkDirection, copyOne, inside, targetOf } from '../transfer/copy/copy-named.js';
import { Footprint } from '../transfer/copy/footprint.js';
import { forEachConcurrently } from '../transfer/engine/concurrently.js';
import type { Job } from '../transfer/engine/job.js';
import { isAbsent } from '../transfer/objects/describe.js';
import { listMatching, patternOf, wildcardHint } from '../transfer/objects/wildcards.js';
import type { FileEvent } from '../transfer/report.js';
import type { Output } from './output/output.js';
import { type Arguments, objectOf, refuseFlags } from './syntax/arguments.js';
import { NO_FOLLOW, SELECTING, SOURCE_FLAGS } from './syntax/flags.js';
import { runMirror, settleOf, treeOptions } from './trees.js';

const IN_ANY_DIRECTION: readonly string[] = [...DOWNLOAD_OPTIONS, 'noClobber'];
const FOR_NEW_OBJECTS = UPLOAD_OPTIONS.filter((name) => !IN_ANY_DIRECTION.includes(name));
const FOR_LOCAL_SOURCES = [...ONE_UPLOAD_OPTIONS, ...Object.keys(NO_FOLLOW)];
const FOR_BYTES_SENT = ['bwlimit', 'bwlimitTotal', 'checksum'];

export function refuseMisplaced(given: Arguments, from: string, to: string): void {
  if (isS3Uri(to)) refuseFlags(given, ['range'], 'applies only to downloads');
  else refuseFlags(given, FOR_NEW_OBJECTS, 'applies only to uploads');
  if (!isS3Uri(from)) refuseFlags(given, [...Object.keys(SOURCE_FLAGS), 'version-id'], 'needs an s3:// source');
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
  if (given.listed && sources.length > 1) throw invalid('--files-from takes one source');
  if (isTree(given) || sources.length > 1) refuseForMany(given);
  return { sources, destination };
}

export const isTree = ({ has }: Arguments) => has('recursive') || has('files-from');

function refuseForMany(given: Arguments): void {
  refuseFlags(
    given,
    [...ONE_UPLOAD_OPTIONS, 'range', 'version-id'],
    'applies to one file, not to several or to --recursive',
  );
  if (given.operands.includes('-'))
    throw invalid(
      'a stream cannot be copied with --recursive or beside other sources; s3nd cat writes several objects',
    );
}

/** For each source, what its wildcards stand for. A move expands them only when it is asked to. */
export async function patternsOf(given: Arguments, job: Job, move: boolean): Promise<(KeyPattern | undefined)[]> {
  const expands = (source: string) =>
    isS3Uri(source) && !given.listed && !given.has('version-id') && (!move || given.has('glob'));
  const patterns = await Promise.all(
    given.operands
      .slice(0, -1)
      .map((source) =>
        expands(source) ? patternOf(job.atSource, parseS3Uri(source), given.has('recursive')) : undefined,
      ),
  );
  if (patterns.some(Boolean)) refuseForMany(given);
  if (!isTree(given) && !patterns.every(Boolean))
    refuseFlags(given, [...SELECTING, 'no-follow-symlinks'], 'needs --recursive');
  return patterns;
}

const howOf = (given: Arguments, move: boolean) => ({ move, settle: settleOf(given), dryRun: given.has('dry-run') });

/** Throws if two of the sources, or two objects that their wildcards match, would get one name. */
async function checkDistinct(job: Job, sources: string[], patterns: (KeyPattern | undefined)[], destination: string) {
  const taken = new Map<string, string>();
  const take = (source: string, target: string) => {
    const other = taken.get(target);
    if (other) throw invalid(`${quote(other)} and ${quote(source)} would both become ${quote(target)}`);
    taken.set(target, source);
  };
  for (const [index, source] of sources.entries()) {
    const pattern = patterns[index];
    if (!pattern) take(source, inside(destination, source));
    else {
      const { bucket } = parseS3Uri(source);
      for await (const { key } of listMatching(job.atSource, bucket, pattern)) {
        const relative = key.slice(pattern.base.length);
        take(
          formatS3Uri({ bucket, key }),
          isS3Uri(destination) ? asDirectory(destination) + relative : join(destination, relative),
        );
      }
    }
  }
}

/** Each of several sources keeps its name inside the destination, and fails alone. */
async function copySeveral(
  given: Arguments,
  job: Job,
  output: Output,
  move: boolean,
  patterns: (KeyPattern | undefined)[],
) {
  const { sources, destination } = checkCopying(given);
  await checkDistinct(job, sources, patterns, destination);
  const isRecursive = given.has('recursive');
  const routeOf = async (from: string, pattern: KeyPattern | undefined) => {
    const to = pattern ? destination : inside(destination, from);
    const tree = isRecursive || pattern ? { ...treeOptions(given, output, from, to), move, pattern } : undefined;
    const isTree = tree && (isS3Uri(from) || (await isDirectory(from)));
    const takes = (relative: string) => pattern?.takes(relative) !== false && tree?.filter.takes(relative) !== false;
    const base = pattern ? formatS3Uri({ ...parseS3Uri(from), key: pattern.base }) : from;
    return { named: from, tree, from: base, to, takes: isTree ? takes : undefined };
  };
  const routes = await Promise.all(sources.map((from, index) => routeOf(from, patterns[index])));
  const footprint = await Footprint.of(job, routes);
  const atOnce = routes.some(({ tree }) => tree) ? 1 : job.itemsAtOnce;
  await forEachConcurrently(routes, atOnce, job.signal, async (route, signal) => {
    const [piece, { named: from, to, tree, takes }] = [job.under(signal), route];
    const claim = (relative?: string) => footprint.claim(route, takes && relative);
    const leftBehind = () => output.tally.failed + output.tally.skipped;
    const before = leftBehind();
    try {
      if (tree) await runMirror(piece, output, from, takes ? to : destination, { ...tree, claim });
      else output.report(await copyOne(piece, from, to, { ...howOf(given, move), claim }).catch(hinting(from, move)));
    } catch (error) {
      output.report({ ...namesOf(from, to, move), ...outcomeOfError(piece, error) });
    }
    if (leftBehind() === before) footprint.release(route);
  });
}

/** For `catch`: a move's source that is not there may have been meant as a pattern. */
const hinting = (from: string, move: boolean) => (error: Error) => {
  if (move && isS3Uri(from) && isAbsent(error)) error.message += wildcardHint(from, 'add --glob');
  throw error;
};

export async function copyOrMove(
  given: Arguments,
  job: Job,
  output: Output,
  move: boolean,
  patterns: (KeyPattern | undefined)[],
): Promise<void> {
  const { sources, destination } = checkCopying(given);
  const [[from = ''], [pattern]] = [sources, patterns];
  if (sources.length > 1) await copySeveral(given, job, output, move, patterns);
  else if (isTree(given) || pattern)
    await runMirror(job, output, from, destination, {
      ...treeOptions(given, output, from, destination),
      move,
      pattern,
    });
  else {
    const to = await targetOf(from, destination);
    const how = {
      ...howOf(given, move),
      versionId: given.has('version-id') ? objectOf(given, from).versionId : undefined,
    };
    return reportOne(job, output, namesOf(from, to, move), copyOne(job, from, to, how).catch(hinting(from, move)));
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
