// Takes one file or object to its destination, in any direction.

import { checkKey, isS3Uri } from '../../config/syntax/s3-uri.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { alreadyExists, S3ndError } from '../../errors.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { fold } from '../../files/tree/twins.js';
import { downloadObject } from '../download/file.js';
import { RemoteObject } from '../download/remote-object.js';
import type { Job } from '../engine/job.js';
import { likelyPartSizes, partsInEtag } from '../parts.js';
import { relayObject } from '../relay/relay.js';
import { type FileEvent, failedAlone } from '../report.js';
import type { Subject } from '../sync/storage.js';
import { StoredFile } from '../sync/stored-file.js';
import { SOURCE_ETAG, StoredObject } from '../sync/stored-object.js';
import { uploadFile } from '../upload/file.js';
import { checkAbsent } from '../upload/no-clobber.js';
import { copyObject } from './copy-object.js';

export interface Carrying {
  /** Whether a later sync should be able to match the copy. */
  isSync?: boolean;
  /** Whether a downloaded file gets the object's time, which is what comparing by time needs. */
  setsTime?: boolean;
  move?: boolean;
  /** For a move: milliseconds for which a file must have been unchanged, where its writers cannot be seen. */
  settle?: number;
  dryRun?: boolean;
  /** Throws if the run may not write the destination. */
  claim?(): Promise<void>;
  /** Makes the way to a local destination, and gives the path to write. */
  prepare?(): Promise<string>;
}

type Carried = Pick<FileEvent, 'check'>;

async function upload(job: Job, from: StoredFile, to: StoredObject, { isSync }: Carrying): Promise<void> {
  const metadata = isSync && { ...job.settings.metadata, sha256: (await from.sha256()) ?? '' };
  await uploadFile(metadata ? job.under(job.signal, { metadata }) : job, await from.open(), to.location, from.known);
}

async function download(
  job: Job,
  from: StoredObject,
  to: Subject,
  { move, setsTime, prepare }: Carrying,
): Promise<Carried> {
  const { size, etag = '', modified } = await from.facts();
  const attributes = setsTime ? () => ({ modified: Math.floor(modified) }) : undefined;
  const { check } = await downloadObject(
    job,
    new RemoteObject(from.location, size, etag),
    (await prepare?.()) ?? to.name,
    {
      isDurable: move,
      attributes,
    },
  );
  return { check };
}

async function copy(job: Job, from: StoredObject, to: StoredObject, { isSync }: Carrying): Promise<Carried> {
  const { size, etag = '' } = await from.facts();
  if (job.spec.source) {
    const more = ({ sha256 }: Record<string, string>) =>
      isSync && etag && !sha256 ? { [SOURCE_ETAG]: etag } : undefined;
    return {
      check: await relayObject(job, { object: new RemoteObject(from.location, size, etag), to: to.location, more }),
    };
  }
  // Without a recorded hash only the ETags can match later, and those are equal only if the parts are.
  const [sameParts] =
    isSync && etag.includes('-') && !(await from.sha256()) ? likelyPartSizes(size, partsInEtag(etag), undefined) : [];
  await copyObject(job, from, to.location, chosenPartSize(job.settings) ?? sameParts);
  return {};
}

/** The source of a move is removed only once its copy is confirmed. */
export async function carry(job: Job, from: Subject, to: Subject, how: Carrying): Promise<Carried> {
  if (to instanceof StoredObject) checkKey(to.location);
  await how.claim?.();
  if (how.dryRun) {
    if (job.settings.noClobber && to instanceof StoredObject) await checkAbsent(job, to.location, true);
    else if (job.settings.noClobber && (await lookAt(to.name))) throw alreadyExists(to.name);
    return {};
  }
  let carried: Carried = {};
  if (from instanceof StoredFile) await upload(job, from, to as StoredObject, how);
  else {
    const object = from as StoredObject;
    if (
      how.move &&
      to instanceof StoredObject &&
      (job.spec.source || fold(to.location.key) === fold(object.location.key))
    )
      await object.letAge();
    const take = () => (to instanceof StoredObject ? copy(job, object, to, how) : download(job, object, to, how));
    carried = await take().catch(async (error) =>
      error?.code === 'OBJECT_CHANGED' && (await object.adoptServedEtag()) ? take() : Promise.reject(error),
    );
  }
  if (!how.move) return carried;
  await from.removeIfUnchanged(how.settle);
  if (carried.check === 'none')
    job.engine.observer.warn(
      `${from.name} was removed, although it had no hash that its copy could be checked against`,
    );
  return carried;
}

/** How an event names the two ends. Only a move and a copy between buckets need `from` and `to`. */
export function namesOf(from: string, to: string, move = false): Pick<FileEvent, 'path' | 'uri' | 'from' | 'to'> {
  if (isS3Uri(from) && isS3Uri(to)) return { uri: to, from, to };
  const names = isS3Uri(to) ? { path: from, uri: to } : { path: to, uri: from };
  return move ? { ...names, from, to } : names;
}

export function statusOfCarried(from: string, to: string, move = false): FileEvent['status'] {
  return move ? 'moved' : !isS3Uri(from) ? 'uploaded' : isS3Uri(to) ? 'copied' : 'downloaded';
}

/** What --no-clobber leaves alone is skipped, which is no failure. */
export function outcomeOfError(job: Job, error: unknown): Pick<FileEvent, 'status' | 'reason' | 'error'> {
  const isLeftAlone = error instanceof S3ndError && error.code === 'ALREADY_EXISTS';
  return isLeftAlone ? { status: 'skipped', reason: 'the destination exists' } : failedAlone(job.signal, error);
}
