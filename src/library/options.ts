// The options that users give. The engine's resolved ones are in config/.

import type { Readable, Writable } from 'node:stream';
import type { StoreChoice } from '../config/client-config.js';
import type { SourceChoice } from '../config/source-options.js';
import type { S3ndError } from '../errors.js';
import type { UploadResult as Stored } from '../transfer/verbs/single.js';

/** A number, or a quantity such as `64Mi` or `1G`. */
export type Quantity = number | string;

export interface RetryOptions {
  /** Attempts for each request. */
  tries?: number;
  /** How long an attempt may go without progress: milliseconds, or a duration such as `30s`. */
  stallTimeout?: number | string;
  /** How long to wait for a store that is out: milliseconds, or a duration such as `5m`. By default, not at all. */
  patience?: number | string;
  /** `false` or `off` keeps retries, but sends no second copy of a write that may still succeed. */
  hedging?: boolean | 'on' | 'off';
}

export interface PartOptions {
  partSize?: Quantity;
  /** Requests at once. */
  concurrency?: number;
  /** Bits a second for all streams together, or a timetable such as `08:00,100M 18:00,off`. */
  bwlimitTotal?: Quantity;
}

/** What can hold for many uploads. */
export interface ObjectOptions extends PartOptions {
  /** Bits a second for each stream. */
  bwlimit?: Quantity;
  checksum?: 'sha256' | 'md5' | 'crc32' | 'crc32c' | 'crc64nvme' | 'none';
  contentType?: string;
  cacheControl?: string;
  contentEncoding?: string;
  contentDisposition?: string;
  metadata?: Record<string, string>;
  /** The object's tags. `tags` is the same. */
  tag?: Record<string, string>;
  tags?: Record<string, string>;
  storageClass?: string;
  acl?: string;
  sse?: 'AES256' | 'aws:kms' | 'aws:kms:dsse';
  sseKmsKeyId?: string;
  /** One upload then fails with ALREADY_EXISTS, and a file of a tree is skipped. */
  noClobber?: boolean;
}

export interface Continuing {
  /** Keeps what an unfinished transfer of a file has done, so that the same call goes on from there. */
  continue?: boolean;
}

/** What holds for one upload only. */
export interface OneUploadOptions {
  expectMd5?: string;
  expectSha256?: string;
  leavePartsOnError?: boolean;
  /** The `uploadId` of a `MultipartError`. */
  resume?: string;
}

export interface TransferManagerOptions extends StoreChoice, SourceChoice, RetryOptions, ObjectOptions {
  /** Gets what is worth a line in a log. By default it goes to `process.emitWarning`. */
  onWarning?(message: string): void;
}

export interface UploadResult extends Stored {
  /** Where the object is, over HTTP. It is not signed: `presign` gives one that is. */
  url: string;
}

export interface Progress {
  transferredBytes: number;
  /** Absent for a stream. For a tree or a batch it grows as files are found. */
  totalBytes?: number;
}

export interface CallOptions extends RetryOptions {
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
}

/** A stream of any library, such as readable-stream, streamx or Minipass. */
interface OtherStream {
  on(event: never, listener: never): unknown;
}

/** A string is a path. */
export type UploadSource =
  | string
  | Uint8Array
  | Readable
  | ReadableStream
  | (OtherStream & { pipe(destination: never): unknown })
  | AsyncIterable<Uint8Array | string>;

export type DownloadDestination = string | Writable | WritableStream | (OtherStream & { write(chunk: never): unknown });

export interface UploadOptions extends CallOptions, ObjectOptions, OneUploadOptions, Continuing {
  /** Records a file's modification time and mode. */
  preserve?: boolean;
}

export interface Checking {
  /** Takes the bytes of an object without checking them against its hashes. */
  ignoreChecksum?: boolean;
}

export interface DownloadOptions extends CallOptions, PartOptions, Continuing, Checking {
  versionId?: string;
  /** `FIRST-LAST`, `FIRST-` or `-COUNT`. */
  range?: string;
  noClobber?: boolean;
  /** Restores a file's modification time and mode. */
  preserve?: boolean;
}

export interface BatchFailure<Item> {
  item: Item;
  error: S3ndError;
}

export type BatchOutcome<Item, Result> = { item: Item; result: Result; error?: undefined } | BatchFailure<Item>;

export interface BatchOptions<Item, Result> extends CallOptions {
  /** Called, and awaited, after each item. If it throws, the batch stops with that error. */
  onItem?(outcome: BatchOutcome<Item, Result>): unknown;
}

export interface UploadItem {
  source: UploadSource;
  uri: string;
  options?: Omit<ObjectOptions, 'concurrency'> & OneUploadOptions;
}

export interface DownloadItem {
  uri: string;
  path: string;
}
