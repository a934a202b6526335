import { parseObjectUri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid } from '../../errors.js';
import { deleteUnder, deletionEvent } from '../bucket/delete-prefix.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { deleteObjects } from '../objects/gate.js';
import { checkNamesOneObject } from '../objects/mistaken-delete.js';
import { failedAlone, type Report } from '../report.js';
import { openPrefix } from './names.js';
import { type Request, refuse, selectionOf } from './request.js';

async function removeNamed(job: Job, request: Request, uri: string, report: Report): Promise<void> {
  const { recursive = false, glob = false, versionId, dryRun } = job.settings;
  const { listed, ...selection } = selectionOf(job, request, uri);
  const prefix = await openPrefix(job, uri, glob, { listed, withOwnMarker: true }, recursive);
  if (listed || recursive || prefix.choice.pattern)
    return deleteUnder(job, prefix, parseS3Uri(uri), { ...selection, dryRun, report });
  refuse(request, { noTree: true });
  const location = { ...parseObjectUri(uri), versionId };
  await checkNamesOneObject(job, location);
  if (dryRun) await report(deletionEvent(location));
  else await deleteObjects(job, [location], (_, error) => report(deletionEvent(location, error)));
}

/** Resolves with whether it was one object. Each of several fails alone. */
export async function remove(job: Job, request: Request, report: Report): Promise<boolean> {
  const { sources, listed } = request;
  const { recursive, glob } = job.settings;
  if (listed && sources.length > 1) throw invalid('--files-from takes one prefix');
  const isMany = Boolean(sources.length > 1 || recursive || glob || listed);
  refuse(request, { listedRemoval: listed, manyObjects: isMany });
  // A mistyped one must stop the request before any other is deleted.
  for (const uri of sources) parseS3Uri(uri);
  await forEachConcurrently(new Set(sources), recursive || glob ? 1 : job.limit(), job.signal, (uri, signal) =>
    removeNamed(job.under(signal), request, uri, report).catch(async (error) =>
      sources.length > 1 ? report({ uri, ...failedAlone(signal, error) }) : Promise.reject(error),
    ),
  );
  return !isMany;
}
