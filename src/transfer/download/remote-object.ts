import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import type { ByteRange } from '../../config/transfer-options.js';
import { invalid, S3ndError, StoreError } from '../../errors.js';
import type { FileRange, MemoryRange } from '../../files/ranges.js';
import type { Job } from '../engine/job.js';
import type { Description } from '../objects/describe.js';
import { describeObject, probe } from '../objects/describe.js';
import { addressOf, bareETag } from '../objects/headers.js';

export interface DownloadResult {
  uri: string;
  /** Bytes written. */
  size: number;
  etag: string;
  /** Whether they were checked against the object's `sha256` metadata. */
  verified: boolean;
}

/** Opened while the HEAD is under way; a large object would otherwise wait for their handshakes. */
const SPECULATIVE_CONNECTIONS = 8;

/** The bytes that `range` selects of `size`. */
export function resolveRange(range: ByteRange | undefined, size: number): { start: number; length: number } {
  if (!range) return { start: 0, length: size };
  if ('suffix' in range) return { start: Math.max(size - range.suffix, 0), length: Math.min(range.suffix, size) };
  if (range.start >= size) throw invalid(`the range starts at byte ${range.start}, but the object has only ${size}`);
  return { start: range.start, length: Math.min(range.end ?? size, size - 1) - range.start + 1 };
}

/** One version of an object, read in ranges. */
export class RemoteObject {
  readonly location: S3Location;
  readonly size: number;
  readonly etag: string;
  /** Its metadata, once a range has been fetched. */
  metadata: Record<string, string> = {};
  /** Seconds since 1970, once a range has been fetched. */
  modified: number | undefined;
  #encoding: 'gzip' | undefined;

  constructor(location: S3Location, size: number, etag: string) {
    this.location = location;
    this.size = size;
    this.etag = etag;
  }

  static async find(job: Job, location: S3Location): Promise<RemoteObject> {
    job.openAhead(location.bucket, SPECULATIVE_CONNECTIONS);
    const { ContentLength, ETag, AcceptEncoding } = await describeObject(job, location).catch(async (error) => {
      // A refused HEAD has no body, so only a GET can tell a missing key from a missing bucket or a wrong secret.
      if (!(error instanceof StoreError && error.status < 500 && error.status >= 300)) throw error;
      const got = await probe(job, location);
      if (got.ContentLength === undefined) throw error;
      return got as Description;
    });
    const object = new RemoteObject(location, ContentLength, bareETag(ETag));
    object.#encoding = AcceptEncoding;
    return object;
  }

  /** The hash that sync left on it, once a range has been fetched. It says nothing about a piece of the object. */
  sha256For(length: number): string | undefined {
    return length === this.size ? this.metadata.sha256?.match(/^[\da-f]{64}$/i)?.[0].toLowerCase() : undefined;
  }

  async fetch(
    job: Job,
    offset: number,
    into: FileRange | MemoryRange,
    onProgress?: (bytes: number) => void,
  ): Promise<void> {
    const input = {
      ...addressOf(this.location),
      IfMatch: this.etag ? `"${this.etag}"` : undefined,
      AcceptEncoding: this.#encoding,
      Range: into.length === this.size ? undefined : `bytes=${offset}-${offset + into.length - 1}`,
    };
    try {
      const { Metadata = {}, LastModified } = await job.send('GetObject', input, {
        sink: { ...into, offset, etag: this.etag },
        onProgress,
      });
      this.metadata = Metadata;
      this.modified = LastModified && LastModified / 1000;
    } catch (cause) {
      // Bytes that went to a stream cannot be taken back.
      if (
        cause instanceof StoreError &&
        cause.storeCode === 'Transcoded' &&
        !input.AcceptEncoding &&
        into.kind === 'file'
      ) {
        this.#encoding = 'gzip';
        return this.fetch(job, offset, into, onProgress);
      }
      if (!(cause instanceof StoreError && [412, 416].includes(cause.status))) throw cause;
      throw new S3ndError('OBJECT_CHANGED', 'the object was replaced during the download', { cause });
    }
  }

  /** `actual` is the hash of the `size` bytes received, wherever there is one to compare it with. */
  conclude(size: number, actual: string | undefined): DownloadResult {
    const expected = this.sha256For(size);
    if (expected && actual !== expected) {
      throw new S3ndError(
        'CHECKSUM_MISMATCH',
        `checksum mismatch: the bytes have sha256 ${actual}, but the object's metadata says ${expected}`,
      );
    }
    return { uri: formatS3Uri(this.location), size, etag: this.etag, verified: expected !== undefined };
  }
}
