import { quote, S3ndError } from '../../errors.js';
import { StateRecord } from '../../files/state/record.js';
import type { Job } from '../engine/job.js';

export const ANOTHER_RUN = 'another run is at the same transfer; this one cannot be continued';

export const startOver = (job: Job, what: string, why: string) =>
  job.engine.observer.warn(`starting ${what} over, since ${why}`);

/** After these, what has been transferred is of no use to another run. */
export const spoilsProgress = (error: unknown) =>
  error instanceof S3ndError &&
  ['FILE_CHANGED', 'OBJECT_CHANGED', 'ALREADY_EXISTS', 'CHECKSUM_MISMATCH'].includes(error.code);

/**
 * The transfer's record. Gives nothing if the job does not continue, or if another run is at the same transfer.
 * One that is too small to be continued asks `isOnlyToClear`, for what a larger version of its source has left.
 */
export async function claimRecord<Transfer>(
  job: Job,
  what: string,
  identity: [kind: 'upload' | 'download', ...names: string[]],
  isOnlyToClear = false,
): Promise<StateRecord<Transfer> | undefined> {
  if (!job.settings.continue || (isOnlyToClear && !(await StateRecord.exists(identity)))) return undefined;
  // A download's record changes many times a second, and all that it says is checked against the file.
  const options = { isDurable: identity[0] === 'upload', warn: (message: string) => job.engine.warnOnce(message) };
  const record = await StateRecord.claim<Transfer>(identity, options);
  if (!record) startOver(job, what, ANOTHER_RUN);
  else if (record.flaw) startOver(job, what, `the record ${quote(record.path)} ${record.flaw}`);
  return record;
}
