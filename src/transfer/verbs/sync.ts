// sync, and the trees of cp and mv.

import { checkLocalPath, isS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { Prefix } from '../bucket/prefix.js';
import type { Job } from '../engine/job.js';
import type { Report } from '../report.js';
import { type MirrorOptions, mirror } from '../tree/mirror.js';
import type { Place } from '../tree/place.js';
import type { Comparison } from '../tree/reconcile.js';
import type { WatchOptions } from '../watch/watch.js';
import { Footprint, takerOf } from './footprint.js';
import { type Choosing, openEnds, openFolder } from './names.js';
import { checkOverlap } from './one-store.js';
import { checkDirection, type Request, refuse, selectionOf } from './request.js';

/** What the settings do not say. */
type Mirroring = Choosing & MirrorOptions;

const optionsOf = ({ settings }: Job, how: Mirroring): Mirroring => {
  const { dryRun, settle, delete: deletes, maxDelete, allowEmptySource, ignoreErrors } = settings;
  const deleting = { delete: deletes, maxDelete, allowEmptySource, ignoreErrors };
  return { dryRun, settle, ...deleting, isListed: how.listed !== undefined, ...how };
};

async function sizeOf(job: Job, place: Place): Promise<number> {
  let bytes = 0;
  for await (const item of place.list(job)) {
    const entry = item.skipped || item.error ? undefined : place.entry(job, item);
    bytes += (await entry?.facts().catch(() => undefined))?.size ?? 0;
  }
  return bytes;
}

export async function mirrorTree(job: Job, request: Request, from: string, to: string, how: Mirroring): Promise<void> {
  const options = optionsOf(job, how);
  const ends = await openEnds(job, request, from, to, options);
  if (isS3Uri(from) && isS3Uri(to))
    await checkOverlap(job, request.sourceEngine, ends.source.name, ends.target.name, options);
  const { meter } = job.spec;
  // A second walk gives a progress bar its total early.
  if (meter?.foresee && ends.source.isFreeToList && !how.maxFiles && !how.takesTime && !how.shard)
    sizeOf(job, ends.source).then(meter.foresee, () => {});
  await mirror(job, ends, options);
}

function comparisonOf({ settings }: Job, request: Request): Comparison {
  refuse(request, { sizeOnly: settings.sizeOnly, listed: request.listed });
  if (settings.maxDelete !== undefined && !settings.delete) throw invalid('--max-delete needs --delete');
  if (settings.ignoreErrors && !settings.delete) throw invalid('--ignore-errors needs --delete');
  return settings.sizeOnly ? 'size' : (settings.compare ?? 'sha256');
}

export async function sync(job: Job, request: Request, report: Report, more?: Partial<Mirroring>): Promise<void> {
  const [from = '', to] = [request.sources[0], request.destination];
  const compare = comparisonOf(job, request);
  refuse(request, { noWatch: true });
  checkDirection(job, request);
  const selection = selectionOf(job, request, from);
  const route = isS3Uri(from) && isS3Uri(to) ? { from, to, takes: takerOf(from, selection) } : undefined;
  const footprint = route && (await Footprint.of(job, request.sourceEngine, [route]));
  const claim = route && ((relative: string) => footprint?.claim(route, relative));
  await mirrorTree(job, request, from, to, { ...selection, compare, claim, report, ...more });
}

/** Resolves once `stop` has aborted and what was running has ended. */
export async function watch(
  job: Job,
  request: Request,
  how: Pick<WatchOptions, 'move' | 'report' | 'stop' | 'onWatching'>,
): Promise<void> {
  const [from = '', to] = [request.sources[0], request.destination];
  refuse(request, { watch: true, watchOfSync: !how.move });
  if (isS3Uri(from) || !isS3Uri(to))
    throw invalid('--watch needs a local folder as the source, and an s3:// destination');
  if (how.move && job.settings.delete) throw invalid('a watch cannot both move and delete');
  const { filter } = selectionOf(job, request, from);
  const options = optionsOf(job, { filter, compare: how.move ? undefined : comparisonOf(job, request), ...how });
  const source = await openFolder(job.under(job.signal, { allowEmptySource: false }), checkLocalPath(from), options);
  if (source.onlyName) throw invalid(`--watch needs a directory, and ${quote(from)} is a file`);
  const { watchFolder } = await import('../watch/watch.js');
  const target = new Prefix(job.engine, parseS3Uri(to));
  await watchFolder(job, { source, target }, { ...options, ...how, minAge: job.settings.minAge });
}
