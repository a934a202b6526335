// cp and mv: of one file, of a tree, or of several of either.

import { join } from 'node:path';
import { asDirectory, formatS3Uri, isS3Uri, nameOf, parseObjectUri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { asS3ndError, invalid, quote } from '../../errors.js';
import { isDirectory } from '../../files/tree/walk.js';
import { Prefix } from '../bucket/prefix.js';
import { patternOf, wildcardHint } from '../bucket/wildcards.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { isAbsent } from '../objects/describe.js';
import { type FileEvent, outcomeOfError, type Report, wordsFor } from '../report.js';
import { holdingBoth, reconcile } from '../tree/reconcile.js';
import { Footprint, type Route, takerOf } from './footprint.js';
import { type Choosing, checkIsOne, entryAt, inside, targetOf } from './names.js';
import { checkDirection, type Request, refuse, selectionOf } from './request.js';
import { download } from './single.js';
import { mirrorTree } from './sync.js';

/** One source of the request, and where it goes. */
interface Leg extends Route {
  named: string;
  /** Set for a tree, and with --recursive for a file too. */
  choosing?: ReturnType<typeof selectionOf> & Pick<Choosing, 'pattern' | 'move'>;
}

/** Takes one file or object to exactly `to`. */
async function copyOne(
  job: Job,
  request: Request,
  { from, to }: Route,
  move: boolean,
  claim?: () => Promise<void>,
): Promise<FileEvent> {
  const { versionId, dryRun, settle } = job.settings;
  await checkIsOne(from);
  const names = wordsFor(from, to, move);
  if (!move && !dryRun && !claim && !isS3Uri(to)) {
    const { size, check } = await download(job, parseObjectUri(from), to);
    return { ...names, size, check };
  }
  const [source, target] = [entryAt(job.on(request.sourceEngine), from, versionId), entryAt(job, to)];
  const [own, other] = [source, target].map(({ keys }) => keys.map(nameOf).join());
  if (move && own === other && request.sourceEngine === job.engine)
    throw invalid(`cannot move ${quote(from)} onto itself`);
  const take = async (write: Job) => {
    if (request.sourceEngine !== job.engine && target.keys[0]) job.openAhead(target.keys[0].bucket, 1);
    await source.open?.();
    const [{ size }, isThere] = await Promise.all([source.facts(), move && target.exists().catch(() => false)]);
    write.spec.meter?.expect(size);
    await claim?.();
    return { ...names, ...(await reconcile(write, source, target, isThere, { move, settle, dryRun })) };
  };
  try {
    return await holdingBoth(job, source, target, move, take);
  } catch (error) {
    // A move's source that is not there may have been meant as a pattern.
    if (move && isAbsent(error)) (error as Error).message += wildcardHint(from, 'add --glob');
    throw error;
  } finally {
    source.close?.();
    target.close?.();
  }
}

/** Throws if two of the sources, or two objects that their wildcards match, would get one name. */
async function checkDistinct(job: Job, { sourceEngine, destination }: Request, legs: Leg[]): Promise<void> {
  const taken = new Map<string, string>();
  const take = (source: string, target: string) => {
    const other = taken.get(target);
    if (other) throw invalid(`${quote(other)} and ${quote(source)} would both become ${quote(target)}`);
    taken.set(target, source);
  };
  for (const { named, to, choosing } of legs) {
    const prefix = choosing?.pattern && new Prefix(sourceEngine, parseS3Uri(named), { pattern: choosing.pattern });
    if (!prefix) take(named, to);
    else
      for await (const { relative } of prefix.list(job))
        take(prefix.nameOf(relative), isS3Uri(to) ? asDirectory(to) + relative : join(destination, relative));
  }
}

async function legOf(job: Job, request: Request, named: string, move: boolean): Promise<Leg> {
  const { recursive = false, glob, versionId } = job.settings;
  const { sources, destination, listed } = request;
  // A move expands wildcards only when it is asked to.
  const expands = isS3Uri(named) && !listed && !versionId && (!move || glob);
  const pattern = expands ? await patternOf(job.on(request.sourceEngine), parseS3Uri(named), recursive) : undefined;
  const isOwnName = sources.length > 1 && !pattern;
  if (!recursive && !listed && !pattern)
    return { named, from: named, to: isOwnName ? inside(destination, named) : await targetOf(named, destination) };
  const choosing = { ...selectionOf(job, request, named), pattern, move };
  const from = pattern ? formatS3Uri({ ...parseS3Uri(named), key: pattern.base }) : named;
  const isTree = isS3Uri(named) || (await isDirectory(named));
  const to = isOwnName || !isTree ? inside(destination, named) : destination;
  return { named, from, to, choosing, takes: isTree ? takerOf(from, choosing) : undefined };
}

/** Resolves with whether it was one file, whose failure is the request's own. Each of several fails alone. */
export async function copy(job: Job, request: Request, move: boolean, report: Report): Promise<boolean> {
  const { sources, destination, listed } = request;
  checkDirection(job, request);
  if (listed && sources.length > 1) throw invalid('--files-from takes one source');
  refuse(request, { many: job.settings.recursive || listed || sources.length > 1 });
  const legs = await Promise.all(sources.map((named) => legOf(job, request, named, move)));
  const hasTree = legs.some(({ choosing }) => choosing);
  refuse(request, { many: hasTree, noTree: legs.some(({ choosing }) => !choosing) });
  const [only] = legs.length === 1 ? legs : [];
  if (only && !only.choosing) {
    const skipped = (error: unknown) => {
      const outcome = outcomeOfError(job, error);
      // An only file that --no-clobber leaves alone is an error in the library.
      return outcome.error || asS3ndError(error).code === 'ALREADY_EXISTS'
        ? Promise.reject(error)
        : { ...wordsFor(only.from, only.to, move), ...outcome };
    };
    await report(await copyOne(job, request, only, move).catch(skipped));
    return true;
  }
  if (!only && request.shard && legs.some(({ choosing }) => choosing?.pattern))
    throw invalid('with --shard, a source with wildcards must be the only one: two shards could write one name');
  if (!only) await checkDistinct(job, request, legs);
  const footprint = await Footprint.of(job, request.sourceEngine, legs);
  await forEachConcurrently(legs, hasTree ? 1 : job.limit(), job.signal, async (leg, signal) => {
    const [piece, { named, to, choosing, takes }] = [job.under(signal), leg];
    const claim = (relative?: string) => footprint.claim(leg, takes && relative);
    let hasLeftSome = false;
    const tell = (event: FileEvent) => {
      hasLeftSome ||= ['failed', 'skipped'].includes(event.status);
      return report(event);
    };
    try {
      if (choosing)
        await mirrorTree(piece, request, named, takes ? to : destination, { ...choosing, claim, report: tell });
      else await tell(await copyOne(piece, request, leg, move, claim));
    } catch (error) {
      if (only) throw error;
      await tell({ ...wordsFor(named, to, move), ...outcomeOfError(piece, error) });
    }
    // The other shards may not have taken theirs yet.
    if (!hasLeftSome && !request.shard) footprint.release(leg);
  });
  return false;
}
