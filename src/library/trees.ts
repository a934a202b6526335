// The options and results of the library's calls on trees.

import type { SourceChoice } from '../config/source-options.js';
import { RETRY_OPTIONS, TREE_OPTIONS } from '../config/transfer-options.js';
import { PATTERN_OPTIONS, type Patterns } from '../files/filter/filter.js';
import { patternsIn, readList } from '../files/read/list-file.js';
import type { Shared } from '../transfer/engine/job.js';
import { count, type FileEvent, newTally, type Report, type Tally, wordsFor } from '../transfer/report.js';
import type { Finding } from '../transfer/tree/check.js';
import { NothingDeleted } from '../transfer/tree/deletions.js';
import type { Request } from '../transfer/verbs/request.js';
import { Outcomes } from './batch.js';
import type { CallOptions, Checking, Continuing, DownloadOptions, ObjectOptions, OneUploadOptions } from './options.js';

/** Milliseconds, or a duration such as `10s` or `7d`. */
type Duration = number | string;

interface FilterOptions extends Patterns {
  /** Files with a pattern to leave out on each line. */
  excludeFrom?: string | readonly string[];
}

export interface Sharding {
  /** `K/N` takes only share K of N, from 0. `auto` asks Slurm or Kubernetes. */
  shard?: string;
  /** The path of a file with the JSON that `planShards` gave. */
  shardPlan?: string;
}

export type PlanOptions = CallOptions & FilterOptions & Pick<SelectionOptions, 'filesFrom'>;

export interface SelectionOptions extends FilterOptions {
  /** The only names to take, or the path of a file that lists them. */
  filesFrom?: string | readonly string[];
  minAge?: Duration;
  maxAge?: Duration;
  dryRun?: boolean;
  /** Called, and awaited, after each file. */
  onFile?(event: FileEvent): unknown;
}

interface TreeOptions extends CallOptions, ObjectOptions, Continuing, SelectionOptions, Sharding, Checking {
  /** True by default. */
  followSymlinks?: boolean;
  /** Keeps modification times and modes. */
  preserve?: boolean;
  noTags?: boolean;
  /** Skips objects that are archived and not restored. */
  skipArchived?: boolean;
}

export interface SyncOptions extends TreeOptions, SourceChoice {
  compare?: 'sha256' | 'etag' | 'size-time' | 'size';
  sizeOnly?: boolean;
  /** Deletes from the destination what the source lacks. */
  delete?: boolean;
  maxDelete?: number;
  allowEmptySource?: boolean;
  /** Deletes although a transfer has failed. */
  ignoreErrors?: boolean;
}

export interface CopyOptions
  extends TreeOptions,
    SourceChoice,
    OneUploadOptions,
    Pick<DownloadOptions, 'range' | 'versionId'> {
  recursive?: boolean;
}

export interface MoveOptions extends TreeOptions, SourceChoice {
  recursive?: boolean;
  /** Expands wildcards in an `s3://` source. */
  glob?: boolean;
  /** Where a close cannot be seen, how long a file must stay unchanged. */
  settle?: Duration;
}

export interface WatchOptions
  extends Omit<SyncOptions, keyof SourceChoice | keyof Sharding | 'filesFrom' | 'maxAge'>,
    Pick<MoveOptions, 'settle'> {
  /** Removes each file once it is stored. */
  move?: boolean;
}

export type DeletePrefixOptions = CallOptions & SelectionOptions & Sharding & Pick<MoveOptions, 'glob'>;
export type DeleteOptions = DeletePrefixOptions & Pick<CopyOptions, 'recursive' | 'versionId'>;

export interface CheckOptions
  extends CallOptions,
    SourceChoice,
    FilterOptions,
    Sharding,
    Pick<TreeOptions, 'minAge' | 'maxAge' | 'followSymlinks' | 'skipArchived' | 'concurrency' | 'bwlimitTotal'> {
  /** Compares the bytes themselves, even where hashes would decide. */
  download?: boolean;
  /** The source is a manifest: the output of `sha256sum`, or a log with receipts. */
  manifest?: boolean;
  /** Also compares types, headers, metadata and tags. */
  headers?: boolean;
  /** Called, and awaited, for each file of either side. */
  onFile?(finding: Finding): unknown;
}

/** Files by what became of them. The last four are present only where they can happen. */
export type SyncSummary = Pick<Tally, 'uploaded' | 'updated' | 'matched' | 'skipped' | 'bytes'> &
  Partial<Pick<Tally, 'downloaded' | 'copied' | 'moved' | 'deleted'>>;

export const FILTER_OPTIONS = [...PATTERN_OPTIONS, 'excludeFrom', 'onFile'];
export const SELECTION_OPTIONS = [...FILTER_OPTIONS, 'filesFrom'];

/** A manager's defaults hold for all its calls, so one that has no use for these passes them over. */
const PASSED_OVER: readonly string[] = [...TREE_OPTIONS, ...RETRY_OPTIONS, 'noFollowSymlinks'];

/** Only `true` itself lets a call delete. The other switches go by what is truthy. */
export const withSwitches = <Given extends object>(options: Given) => {
  const given = options as SyncOptions & MoveOptions;
  const strict = (['delete', 'allowEmptySource', 'ignoreErrors'] as const).map((name) => [
    name,
    given[name] === true || undefined,
  ]);
  const truthy = (['dryRun', 'recursive'] as const).map((name) => [name, given[name] ? true : undefined]);
  return {
    ...options,
    ...Object.fromEntries([...strict, ...truthy]),
    ...(!(given.followSymlinks ?? true) && { noFollowSymlinks: true }),
  } as Given;
};

/** Reads the lists that the options name. */
export async function selectionFrom(options: SelectionOptions): Promise<Pick<Request, keyof Patterns | 'listed'>> {
  const { filesFrom, excludeFrom = [], include, exclude = [], filters, filterStyle } = options;
  const lists = await Promise.all([excludeFrom].flat().map((path) => readList(path, '--exclude-from')));
  return {
    include,
    filters,
    filterStyle,
    exclude: lists.length > 0 ? [...exclude, ...patternsIn(lists.flat())] : exclude,
    listed: typeof filesFrom === 'string' ? await readList(filesFrom, '--files-from') : filesFrom,
  };
}

export async function requestOf(
  options: SelectionOptions,
  [sources, destination]: [string[], string],
  sourceEngine: Shared,
): Promise<Request> {
  const isGiven = (name: string) =>
    !PASSED_OVER.includes(name) &&
    Boolean((options as Record<string, unknown>)[name] || (name === 'include' && options.filters));
  return { sources, destination, sourceEngine, isGiven, ...(await selectionFrom(options)) };
}

/** Runs `work` with a report that counts, and rejects with a BatchError if any file failed. */
export async function tallied(
  onFile: SelectionOptions['onFile'],
  work: (report: Report) => Promise<unknown>,
): Promise<Tally> {
  const tally = newTally();
  const outcomes = new Outcomes<FileEvent, undefined>(({ item }) => onFile?.(item));
  await work((item) => {
    count(tally, item);
    return outcomes.add(item.error ? { item, error: item.error } : { item, result: undefined });
  }).catch((error) => {
    // The failures that held the deletions back say more than that they did.
    if (error instanceof NothingDeleted && error.isForFailure) outcomes.conclude(error.message);
    throw error;
  });
  outcomes.conclude();
  return tally;
}

export function summaryOf(
  tally: Tally,
  { sources, destination }: Request,
  { move = false, deletes = false },
): SyncSummary {
  const { uploaded, updated, matched, skipped, bytes, deleted } = tally;
  const others = sources
    .map((from) => wordsFor(from, destination, move).status)
    .map((status) => [status, tally[status]]);
  return { uploaded, updated, matched, skipped, bytes, ...Object.fromEntries(others), ...(deletes && { deleted }) };
}
