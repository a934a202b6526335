import type { Signal } from '../abort.js';
import { isS3Uri } from '../config/syntax/s3-uri.js';
import type { TransferSettings } from '../config/transfer-options.js';
import { asS3ndError, isStoreError, MultipartError, S3ndError, throwIfAborted, withoutMultipart } from '../errors.js';
import type { Algorithm } from '../files/read/hashes.js';
import { endsJob } from '../scheduler/failures.js';

/** What bytes that came from a store were checked against. */
export type CheckName = 'sha256-metadata' | 'crc32' | 'crc32c' | 'crc64nvme' | 'sha1' | 'sha256' | 'etag' | 'none';

const TRANSFERRED = ['uploaded', 'updated', 'downloaded', 'copied', 'moved'];
export const STATUSES = [
  'uploaded',
  'updated',
  'matched',
  'downloaded',
  'copied',
  'moved',
  'deleted',
  'skipped',
  'failed',
] as const;
export type FileStatus = (typeof STATUSES)[number];

/** The proof that an object was stored. `check --manifest` holds a bucket against it. */
export interface Receipt {
  uri: string;
  /** When the store's answer came, in ISO 8601. */
  time: string;
  size: number;
  /** Without quotes. It is not always an MD5. */
  etag: string;
  versionId?: string;
  /** Of the whole object, in hex: those that were worked out on the way. */
  checksums?: Partial<Record<Algorithm, string>>;
}

/** What became of one file or object of a tree. */
export interface FileEvent {
  status: FileStatus;
  /** Empty for a local file that is deleted. */
  uri: string;
  path?: string;
  /** The two ends of a move, or of a copy between buckets. */
  from?: string;
  to?: string;
  size?: number;
  /** What the bytes that came from a store were checked against. */
  check?: CheckName;
  /** Of an object that was stored. */
  receipt?: Receipt;
  /** Of a version that was deleted. */
  versionId?: string;
  /** Why it was skipped. */
  reason?: string;
  error?: S3ndError;
}

export type Report = (event: FileEvent) => void | Promise<void>;

/** Files by what became of them, and the bytes that were moved. */
export type Tally = Record<FileStatus | 'bytes', number>;

export const newTally = () => Object.fromEntries([...STATUSES, 'bytes'].map((name) => [name, 0])) as Tally;

export function count<Status extends string>(
  tally: { bytes: number } & Partial<Record<Status, number>>,
  { status, size = 0 }: { status: Status; size?: number },
): void {
  const counts: Partial<Record<Status, number>> = tally;
  counts[status] = (counts[status] ?? 0) + 1;
  if (TRANSFERRED.includes(status)) tally.bytes += size;
}

/** One file fails alone, unless the whole job is ending. */
export function failedAlone(signal: Signal, thrown: unknown): { status: 'failed'; error: S3ndError } {
  // A plain abort would hide the id of the parts that were kept.
  if (signal.aborted && thrown instanceof MultipartError && thrown.resumable) throw thrown;
  throwIfAborted(signal);
  if (endsJob(thrown)) throw thrown;
  return { status: 'failed', error: asS3ndError(thrown) };
}

/** What --no-clobber or --skip-archived leaves alone is skipped, which is no failure. */
export function outcomeOfError(
  { signal, settings }: { signal: Signal; settings: TransferSettings },
  error: unknown,
): Pick<FileEvent, 'reason' | 'error'> & { status: 'skipped' | 'failed' } {
  const cause = withoutMultipart(error);
  if (settings.skipArchived && isStoreError(cause) && cause.storeCode === 'InvalidObjectState')
    return { status: 'skipped', reason: 'it is archived' };
  const isLeftAlone = error instanceof S3ndError && error.code === 'ALREADY_EXISTS';
  return isLeftAlone ? { status: 'skipped', reason: 'the destination exists' } : failedAlone(signal, error);
}

/** How an event names the two ends, and what it calls a transfer between them. */
export function wordsFor(
  from: string,
  to: string,
  move = false,
): Pick<FileEvent, 'path' | 'uri' | 'from' | 'to' | 'status'> {
  const [comesDown, goesUp] = [!isS3Uri(to), !isS3Uri(from)];
  const names = goesUp ? { path: from, uri: to } : comesDown ? { path: to, uri: from } : { uri: to };
  const status = move ? 'moved' : goesUp ? 'uploaded' : comesDown ? 'downloaded' : 'copied';
  return move || status === 'copied' ? { ...names, from, to, status } : { ...names, status };
}
