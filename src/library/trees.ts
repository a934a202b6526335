// The options and results of the library's calls on trees.

import type { SourceChoice } from '../config/source-options.js';
import { isS3Uri, parseS3Uri } from '../config/syntax/s3-uri.js';
import { createFilter, PATTERN_OPTIONS, type Patterns } from '../files/filter/filter.js';
import type { Job } from '../transfer/engine/job.js';
import { deleteUnder, deletionEvent } from '../transfer/objects/delete-prefix.js';
import { count, type FileEvent, newTally, type Tally } from '../transfer/report.js';
import { NothingDeleted } from '../transfer/sync/deletions.js';
import type { MirrorOptions } from '../transfer/sync/mirror.js';
import { Outcomes } from './batch.js';
import type { CallOptions, Continuing, ObjectOptions } from './options.js';

interface TreeOptions extends CallOptions, ObjectOptions, Continuing, Patterns {
  dryRun?: boolean;
  /** True by default. */
  followSymlinks?: boolean;
  /** Keeps modification times and modes. */
  preserve?: boolean;
  /** Called, and awaited, after each file. */
  onFile?(event: FileEvent): unknown;
}

export interface SyncOptions extends TreeOptions, SourceChoice {
  compare?: 'sha256' | 'etag' | 'size-time' | 'size';
  /** Deletes from the destination what the source lacks. */
  delete?: boolean;
  maxDelete?: number;
  allowEmptySource?: boolean;
  /** Deletes although a transfer has failed. */
  ignoreErrors?: boolean;
}

export interface CopyOptions extends TreeOptions, SourceChoice {
  recursive?: boolean;
}

export interface MoveOptions extends CopyOptions {
  /** Where a close cannot be seen, how long a file must stay unchanged: milliseconds, or a duration such as `10s`. */
  settle?: number | string;
}

export interface WatchOptions extends Omit<SyncOptions, keyof SourceChoice>, Pick<MoveOptions, 'settle'> {
  /** Removes each file once it is stored. */
  move?: boolean;
  /** With `move`, how long ago a file must have been modified: milliseconds, or a duration such as `7d`. */
  minAge?: number | string;
}

export type DeletePrefixOptions = CallOptions & Patterns & Pick<TreeOptions, 'dryRun' | 'onFile'>;

/** Files by what became of them. The last four are present only where they can happen. */
export type SyncSummary = Pick<Tally, 'uploaded' | 'updated' | 'matched' | 'skipped' | 'bytes'> &
  Partial<Pick<Tally, 'downloaded' | 'copied' | 'moved' | 'deleted'>>;

export const TREE_CALL_OPTIONS = [...PATTERN_OPTIONS, 'dryRun', 'followSymlinks', 'onFile'];
export const SYNC_CALL_OPTIONS = [
  ...TREE_CALL_OPTIONS,
  'compare',
  'delete',
  'maxDelete',
  'allowEmptySource',
  'ignoreErrors',
];

export function mirrorOptionsOf(job: Job, from: string, to: string, options: TreeOptions): MirrorOptions {
  const { dryRun, followSymlinks = true, onFile } = options;
  const root = [from, to].find((name) => !isS3Uri(name));
  const report = async (event: FileEvent) => void (await onFile?.(event));
  return { filter: createFilter(options, { root, warn: job.engine.observer.warn }), followSymlinks, dryRun, report };
}

/** Runs `work` with a report that counts, and rejects with a BatchError if any file failed. */
export async function summarize(
  from: string,
  to: string,
  options: MirrorOptions,
  work: (options: MirrorOptions) => Promise<void>,
): Promise<SyncSummary> {
  const tally = newTally();
  const outcomes = new Outcomes<FileEvent, undefined>();
  const report = async (event: FileEvent) => {
    count(tally, event);
    await outcomes.add(event.error ? { item: event, error: event.error } : { item: event, result: undefined });
    await options.report(event);
  };
  await work({ ...options, report }).catch((error) => {
    // The failures that held the deletions back say more than that they did.
    if (error instanceof NothingDeleted && error.isForFailure) outcomes.conclude(error.message);
    throw error;
  });
  outcomes.conclude();
  const { uploaded, updated, matched, skipped, bytes, downloaded, copied, moved, deleted } = tally;
  return {
    ...{ uploaded, updated, matched, skipped, bytes },
    ...(options.move ? { moved } : isS3Uri(from) && (isS3Uri(to) ? { copied } : { downloaded })),
    ...(options.delete && { deleted }),
  };
}

export async function deletePrefix(job: Job, uri: string, options: DeletePrefixOptions): Promise<{ deleted: number }> {
  const outcomes = new Outcomes<FileEvent, undefined>(({ item }) => options.onFile?.(item));
  await deleteUnder(job, parseS3Uri(uri), {
    filter: createFilter(options, job.engine.observer),
    dryRun: options.dryRun,
    done(location, error) {
      const item = deletionEvent(location, error);
      return outcomes.add(error ? { item, error } : { item, result: undefined });
    },
  });
  return { deleted: outcomes.conclude().succeeded };
}
