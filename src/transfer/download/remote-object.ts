import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import type { ByteRange } from '../../config/transfer-options.js';
import { invalid, S3ndError, StoreError } from '../../errors.js';
import type { FileRange, MemoryRange } from '../../files/ranges.js';
import type { ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Description } from '../objects/describe.js';
import { describeWithChecksums } from '../objects/describe.js';
import { addressOf, bareETag } from '../objects/headers.js';
import { isUnimplemented } from '../objects/listing.js';
import type { Range } from '../parts.js';
import { Checker } from './checker.js';
import { type Check, type CheckName, checkFor } from './checks.js';

export interface DownloadResult {
  uri: string;
  /** Bytes written. */
  size: number;
  etag: string;
  /** What they were checked against, and whether that was anything. */
  check: CheckName;
  verified: boolean;
}

/** Opened while the HEAD is under way; a large object would otherwise wait for their handshakes. */
const SPECULATIVE_CONNECTIONS = 8;

/** The bytes that `range` selects of `size`. */
export function resolveRange(range: ByteRange | undefined, { size, uri }: Pick<RemoteObject, 'size' | 'uri'>): Range {
  if (!range) return { start: 0, length: size };
  if ('suffix' in range) return { start: Math.max(size - range.suffix, 0), length: Math.min(range.suffix, size) };
  if (range.start >= size) throw invalid(`the range starts at byte ${range.start}, but ${uri} has only ${size}`);
  return { start: range.start, length: Math.min(range.end ?? size, size - 1) - range.start + 1 };
}

const replaced = (uri: string, cause?: unknown) =>
  new S3ndError('OBJECT_CHANGED', `the object was replaced during the download: ${uri}`, { cause });

const refusesChecksums = (error: StoreError) =>
  isUnimplemented(error) || (error.status === 400 && /checksum/i.test(error.message));

/** One version of an object, read in ranges. */
export class RemoteObject {
  readonly location: S3Location;
  readonly size: number;
  readonly etag: string;
  /** Its metadata, once it has been described or a range has been fetched. */
  metadata: Record<string, string> = {};
  /** Seconds since 1970, from then on too. */
  modified: number | undefined;
  #description: Description | undefined;
  #check: Check | undefined;
  #encoding: 'gzip' | undefined;
  #checksumMode: 'ENABLED' | undefined = 'ENABLED';

  constructor(location: S3Location, size: number, etag: string) {
    this.location = location;
    this.size = size;
    this.etag = etag;
  }

  static async find(job: Job, location: S3Location): Promise<RemoteObject> {
    job.openAhead(location.bucket, SPECULATIVE_CONNECTIONS);
    const description = await describeWithChecksums(job, location);
    const object = new RemoteObject(location, description.ContentLength, bareETag(description.ETag));
    object.#description = description;
    object.#encoding = description.AcceptEncoding;
    return object;
  }

  get uri(): string {
    return formatS3Uri(this.location);
  }

  /** It costs no request once the object has been fetched whole. */
  async describe(job: Job): Promise<Description> {
    const description = this.#description ?? (await describeWithChecksums(job, this.location));
    if (this.etag && description.ETag && bareETag(description.ETag) !== this.etag) throw replaced(this.uri);
    if (this.modified === undefined) this.#note(description);
    this.#description = description;
    return description;
  }

  /** For `length` of its bytes. Nothing is known of a piece of an object. */
  async newChecker(job: Job, length = this.size): Promise<Checker | undefined> {
    if (length !== this.size) return undefined;
    this.#check ??= await checkFor(job, this.location, await this.describe(job));
    return Checker.for(this.#check);
  }

  async fetch(
    job: Job,
    offset: number,
    into: FileRange | MemoryRange,
    onProgress?: (bytes: number) => void,
  ): Promise<void> {
    const isWhole = into.length === this.size;
    const input = {
      ...addressOf(this.location),
      IfMatch: this.etag ? `"${this.etag}"` : undefined,
      AcceptEncoding: this.#encoding,
      Range: isWhole ? undefined : `bytes=${offset}-${offset + into.length - 1}`,
      ChecksumMode: isWhole ? this.#checksumMode : undefined,
    };
    try {
      const reply = await job.send('GetObject', input, { sink: { ...into, offset, etag: this.etag }, onProgress });
      this.#note(reply);
      if (isWhole && !reply.IsPartial) this.#description = { ...reply, ContentLength: this.size };
    } catch (cause) {
      if (!(cause instanceof StoreError)) throw cause;
      if ([412, 416].includes(cause.status)) throw replaced(this.uri, cause);
      // Bytes that went to a stream cannot be taken back.
      if (cause.storeCode === 'Transcoded' && !input.AcceptEncoding && into.kind === 'file') this.#encoding = 'gzip';
      else if (input.ChecksumMode && refusesChecksums(cause)) this.#checksumMode = undefined;
      else throw cause;
      return this.fetch(job, offset, into, onProgress);
    }
  }

  resultOf(size: number, check: CheckName): DownloadResult {
    return { uri: this.uri, size, etag: this.etag, check, verified: check !== 'none' };
  }

  #note({ Metadata = {}, LastModified }: ObjectReply): void {
    this.metadata = Metadata;
    this.modified = LastModified && LastModified / 1000;
  }
}
