// Where a request's bytes come from and go to. These cross between threads; the bytes of a file never do.
import type { FileStamp } from './read/stamp.js';
import type { SharedRate } from './write/rate-limit.js';

/** A range of a descriptor that the main thread holds open until every request on it has settled. */
export interface FileRange {
  kind: 'file';
  fd: number;
  start: number;
  length: number;
  /** Whether a call on it may wait for a file server. */
  isRemote?: boolean;
}

/** The first `length` bytes of equal blocks of shared memory. */
export interface MemoryRange {
  kind: 'memory';
  blocks: Uint8Array[];
  length: number;
}

/** Bytes that the worker asks the main thread for, a piece at a time. */
export interface FedRange {
  kind: 'fed';
  feed: number;
  length: number;
}

export type Body = (FileRange & { stamp: FileStamp; fingerprint?: number }) | MemoryRange | FedRange;

/** Notes what was read from a file, to compare it with later. Only the first reading counts. */
export function noteRead(source: Body, fingerprint: number | undefined): void {
  if (source.kind === 'file') source.fingerprint ??= fingerprint;
}

/** Where the bytes of an object from `offset` on go, provided that it still has `etag`. */
export type ReplySink = (FileRange | MemoryRange) & {
  offset: number;
  etag?: string;
  /** So many bytes at its start have come in earlier attempts. */
  done?: number;
  limits?: SharedRate[];
};

/** Up to this many bytes, a message between threads costs more than hashing or sending them. */
export const SMALL_BODY = 64 * 1024;

/** A file that gives no bytes for this long, in milliseconds, is not ready to be sent. */
export const SLOW_READ_MS = 250;
