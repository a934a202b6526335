// The door to every verb. The commands and the library each make a request, and the same rules then hold for both.

import { checkLocalPath, isS3Uri } from '../../config/syntax/s3-uri.js';
import {
  AGE_OPTIONS,
  DOWNLOAD_OPTIONS,
  ONE_UPLOAD_OPTIONS,
  spell,
  type TransferSettings,
  UPLOAD_OPTIONS,
} from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { createFilter, type Patterns } from '../../files/filter/filter.js';
import type { Job, Shared } from '../engine/job.js';
import type { Shard } from '../tree/shard.js';

/** What was asked for, beside the job's settings. */
export interface Request extends Patterns {
  sources: string[];
  destination: string;
  /** The engine of the store that is read from. The job's own is that of the destination. */
  sourceEngine: Shared;
  /** The only names to take. */
  listed?: readonly string[];
  shard?: Shard;
  /** Whether the user gave the option in this very call, so that it must not be passed over in silence. */
  isGiven(option: string): boolean;
}

const SOURCE_STORE = ['sourceEndpointUrl', 'sourceProfile', 'sourceRegion', 'sourceNoSignRequest'];
const FOR_NEW_OBJECTS = UPLOAD_OPTIONS.filter((name) => !['noClobber', ...DOWNLOAD_OPTIONS].includes(name));
/** These choose among many files, and so mean nothing for one. */
export const SELECTING = ['include', 'exclude', 'excludeFrom', 'filterStyle', ...AGE_OPTIONS];

/** For each thing that can be true of a request, the options that it leaves without a meaning, and why. */
const REFUSED = {
  toBucket: [[['range'], 'applies only to downloads']],
  toLocal: [
    [[...FOR_NEW_OBJECTS, 'noTags'], 'applies only to uploads'],
    [['headers'], 'needs two s3:// sides'],
  ],
  fromLocal: [[[...SOURCE_STORE, 'versionId', 'ignoreChecksum', 'noTags', 'headers'], 'needs an s3:// source']],
  fromBucket: [[[...ONE_UPLOAD_OPTIONS, 'noFollowSymlinks'], 'applies only to uploads']],
  inOneStore: [
    [['bwlimit', 'bwlimitTotal', 'checksum', 'ignoreChecksum'], 'applies only to uploads and to copies between stores'],
  ],
  many: [[[...ONE_UPLOAD_OPTIONS, 'range', 'versionId'], 'applies to one file, not to several or to --recursive']],
  noTree: [[[...SELECTING, 'noFollowSymlinks', 'shard'], 'needs --recursive']],
  stream: [[['dryRun', 'preserve', 'continue'], 'does not apply to a stream']],
  sizeOnly: [[['compare'], 'does not go with --size-only']],
  listed: [[['delete'], 'does not go with --files-from, which tells nothing of the other files']],
  noWatch: [[['settle'], 'needs --watch']],
  watch: [
    [['patience'], 'does not apply to --watch, which keeps trying by itself'],
    [[...SOURCE_STORE], 'needs an s3:// source, and --watch a folder'],
    [['maxAge', 'filesFrom', 'glob', 'shard'], 'does not apply to --watch'],
  ],
  watchOfSync: [[['minAge'], 'does not apply to --watch of a sync, only of a move']],
  listedRemoval: [[[...AGE_OPTIONS, 'glob'], 'does not go with --files-from here']],
  oneFile: [[[...AGE_OPTIONS, 'shard'], 'applies to a tree, not to one file']],
  manifest: [[[...AGE_OPTIONS, 'headers', 'noFollowSymlinks'], 'does not go with --manifest']],
  manyObjects: [[['versionId'], 'applies to one object']],
} satisfies Record<string, [options: readonly string[], why: string][]>;

export function refuse(
  { isGiven }: Pick<Request, 'isGiven'>,
  facts: Partial<Record<keyof typeof REFUSED, unknown>>,
): void {
  for (const [fact, holds] of Object.entries(facts)) {
    for (const [options, why] of holds ? REFUSED[fact as keyof typeof REFUSED] : []) {
      const given = options.find(isGiven);
      if (given) throw invalid(`--${spell(given, '-')} ${why}`);
    }
  }
}

/** Throws for a direction that is not offered, and for the options that this one has no use for. */
export function checkDirection(job: Job, request: Request): void {
  const toBucket = isS3Uri(request.destination);
  if (!toBucket) checkLocalPath(request.destination);
  for (const source of request.sources) {
    const fromBucket = isS3Uri(source);
    if (!fromBucket && checkLocalPath(source) && !toBucket)
      throw invalid('the source or the destination must be an s3:// URI');
    const inOneStore =
      fromBucket && toBucket && request.sourceEngine === job.engine && !SOURCE_STORE.some(request.isGiven);
    refuse(request, { toBucket, toLocal: !toBucket, fromBucket, fromLocal: !fromBucket, inOneStore });
  }
}

/** Tells whether a modification time, in seconds since 1970, is of the ages asked for. Without ages, there is none. */
export function takerOfTimes({ minAge, maxAge }: TransferSettings): ((modified: number) => boolean) | undefined {
  if ((minAge ?? 0) > (maxAge ?? Infinity))
    throw invalid('--min-age is more than --max-age, so nothing could be taken');
  if ((minAge ?? maxAge) === undefined) return undefined;
  return (modified) => {
    const age = Date.now() - modified * 1000;
    return age >= (minAge || -Infinity) && age <= (maxAge ?? Infinity);
  };
}

/** What a request takes of the tree `from`. */
export function selectionOf({ settings, engine }: Job, request: Request, from: string) {
  const root = [from, request.destination].find((name) => name !== '' && !isS3Uri(name));
  return {
    filter: createFilter(request, { root, warn: engine.observer.warn }),
    takesTime: takerOfTimes(settings),
    listed: request.listed,
    shard: request.shard,
  };
}
