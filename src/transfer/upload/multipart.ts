import { createHash } from 'node:crypto';
import type { CompletedPart, Part as ListedPart } from '@aws-sdk/client-s3';
import type { S3Location } from '../../config/s3-uri.js';
import { MIN_PART_SIZE } from '../../config/values.js';
import { asS3ndError, MultipartError, S3ndError, StoreError } from '../../errors.js';
import type { Source } from '../../files/ranges.js';
import { MOST_LARGE_STREAMS } from '../../scheduler/queue/link-room.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { addressOf, algorithmsFor, bareETag, checksumOf, type ObjectHeaders, proofOf } from '../objects/headers.js';
import { abortOrphans, abortUpload } from './multipart-cleanup.js';
import { sendBody } from './send-body.js';

export interface Stored {
  etag: string;
  versionId?: string;
}

const MAX_REPAIRS = 2;

/** Whether the store may have acted on a request that failed. */
const isInDoubt = (error: unknown) => error instanceof S3ndError && error.retryable;

/** The ETag that S3 gives an object made of these parts. */
function etagOfParts(parts: CompletedPart[]): string {
  const hash = createHash('md5');
  for (const { ETag } of parts) hash.update(Buffer.from(bareETag(ETag), 'hex'));
  return `${hash.digest('hex')}-${parts.length}`;
}

/** One multipart upload. Its id lives here, in the main thread, so that a dead worker loses nothing. */
export class MultipartUpload {
  readonly id: string;
  readonly #job: Job;
  readonly #location: S3Location;
  readonly #sent = new Map<number, CompletedPart & { size: number }>();
  /** What an earlier run left at the store. */
  #found = new Map<number, ListedPart>();

  private constructor(job: Job, location: S3Location, id: string) {
    this.#job = job;
    this.#location = location;
    this.id = id;
    job.engine.uploadIds.add(id);
  }

  static async create(job: Job, location: S3Location, headers: Partial<ObjectHeaders>): Promise<MultipartUpload> {
    const ChecksumAlgorithm = checksumOf(job.settings) === 'crc32' ? 'CRC32' : undefined;
    const from = Date.now();
    let sends = 0;
    const sweep = () => abortOrphans(job.engine, location, from, Date.now());
    try {
      // Cancelling it would lose the id of an upload that then could not be aborted.
      const extras = { finishOnceSent: true, onWire: () => sends++ };
      const input = { ...headers, ...addressOf(location), ChecksumAlgorithm } as const;
      const { UploadId = '' } = await job.send('CreateMultipartUpload', input, extras);
      const upload = new MultipartUpload(job, location, UploadId);
      if (sends > 1) void sweep();
      return upload;
    } catch (error) {
      job.spec.onCleanUp?.();
      if (sends > 1 || (sends === 1 && isInDoubt(error))) await sweep();
      throw error;
    }
  }

  static async resume(job: Job, location: S3Location, id: string): Promise<MultipartUpload> {
    const found = await listParts(job, location, id);
    const upload = new MultipartUpload(job, location, id);
    upload.#found = found;
    return upload;
  }

  /** The part size of the run being resumed, judged by its largest part. A wrong guess only sends parts again. */
  earlierPartSize(): number | undefined {
    const size = Math.max(0, ...Array.from(this.#found.values(), (part) => part.Size ?? 0));
    return size >= MIN_PART_SIZE ? size : undefined;
  }

  /** Sends a part, unless the store already has it. */
  async sendPart(job: Job, PartNumber: number, source: Source): Promise<string> {
    const found = this.#found.get(PartNumber);
    const checksum = checksumOf(job.settings);
    const mayMatch = found?.Size === source.length;
    const digests = mayMatch
      ? await job.digest(source, [...new Set([...algorithmsFor(checksum), 'md5' as const])])
      : {};
    let ETag = found?.ETag ?? '';
    let ChecksumCRC32 = proofOf(checksum, digests).input.ChecksumCRC32;
    // Under KMS an ETag is not the MD5, and the part is simply sent again.
    if (mayMatch && bareETag(ETag) === digests.md5) job.spec.meter?.skip(source.length);
    else {
      const { reply, crc32 } = await sendBody(job, 'UploadPart', { ...this.#address, PartNumber }, source, digests);
      [ETag, ChecksumCRC32] = [reply.ETag ?? '', crc32];
    }
    this.#sent.set(PartNumber, { PartNumber, ETag, ChecksumCRC32, size: source.length });
    return ETag;
  }

  /** `reread` gives a part's bytes again, should the store turn out to have lost it. */
  async complete(size: number, reread?: (partNumber: number) => Source): Promise<Stored> {
    for (let repairs = 0; ; repairs++) {
      const Parts = this.#checkedParts(size);
      let sends = 0;
      try {
        const extras = { finishOnceSent: true, onWire: () => sends++ };
        const input = { ...this.#address, MultipartUpload: { Parts } };
        const { ETag, VersionId } = await this.#job.send('CompleteMultipartUpload', input, extras);
        this.#job.engine.uploadIds.delete(this.id);
        return { etag: bareETag(ETag) || etagOfParts(Parts), versionId: VersionId };
      } catch (error) {
        const code = error instanceof StoreError ? error.storeCode : undefined;
        const mayHaveWorked = sends > 1 || (sends === 1 && (isInDoubt(error) || code === 'NoSuchUpload'));
        const stored = mayHaveWorked && (await this.#findCompleted(Parts, size));
        if (stored) return stored;
        if (code !== 'InvalidPart' || !reread || repairs === MAX_REPAIRS || !(await this.#repair(reread))) throw error;
      }
    }
  }

  /** Call it once no part is in flight. Returns the error to report. */
  async giveUp(cause: unknown): Promise<MultipartError> {
    const { leavePartsOnError, resume } = this.#job.settings;
    const error = asS3ndError(cause);
    const keep = leavePartsOnError ?? resume !== undefined;
    this.#job.spec.onCleanUp?.();
    if (!keep) await this.abort();
    this.#job.engine.uploadIds.delete(this.id);
    return new MultipartError(error, this.id, keep);
  }

  async abort(): Promise<void> {
    this.#job.engine.uploadIds.delete(this.id);
    await abortUpload(this.#job.engine, this.#location, this.id);
  }

  get #address() {
    return { ...addressOf(this.#location), UploadId: this.id };
  }

  /** A store completes an upload from any list of parts, also one with a hole in it. */
  #checkedParts(size: number): CompletedPart[] {
    const parts = Array.from({ length: this.#sent.size }, (_, index) => this.#sent.get(index + 1));
    const total = parts.reduce((sum, part) => sum + (part?.ETag ? part.size : Number.NaN), 0);
    if (total !== size)
      throw new S3ndError('INTERNAL', `the parts sent do not add up to the ${size} bytes of the input`);
    return parts.map((part) => ({
      PartNumber: part?.PartNumber,
      ETag: part?.ETag,
      ChecksumCRC32: part?.ChecksumCRC32,
    }));
  }

  /** The object, if an attempt whose reply was lost did complete it. */
  async #findCompleted(parts: CompletedPart[], size: number): Promise<Stored | undefined> {
    const head = await this.#job.send('HeadObject', addressOf(this.#location)).catch(() => undefined);
    const etag = etagOfParts(parts);
    const metadata = Object.entries(this.#job.settings.metadata ?? {});
    if (head?.ContentLength !== size || bareETag(head.ETag) !== etag) return undefined;
    if (metadata.some(([name, value]) => head.Metadata?.[name] !== value)) return undefined;
    // The same bytes may also be there from an earlier upload, with this one still open.
    await this.abort();
    return { etag, versionId: head.VersionId };
  }

  /** Resends the parts that the store lacks or holds differently. Returns whether there were any. */
  async #repair(reread: (partNumber: number) => Source): Promise<boolean> {
    const job = this.#job;
    const listed = await listParts(job, this.#location, this.id);
    const differs = ([number, { ETag, size }]: [number, CompletedPart & { size: number }]) =>
      bareETag(listed.get(number)?.ETag) !== bareETag(ETag) || listed.get(number)?.Size !== size;
    const lost = [...this.#sent].filter(differs);
    this.#found.clear();
    await forEachConcurrently(lost, MOST_LARGE_STREAMS, job.signal, async ([number, { size }], signal) => {
      job.spec.meter?.expect(size);
      await this.sendPart(job.under(signal), number, reread(number));
    });
    return lost.length > 0;
  }
}

async function listParts(job: Job, location: S3Location, UploadId: string): Promise<Map<number, ListedPart>> {
  const parts = new Map<number, ListedPart>();
  for (let PartNumberMarker: string | undefined; ; ) {
    const page = await job.send('ListParts', { ...addressOf(location), UploadId, PartNumberMarker });
    for (const part of page.Parts ?? []) parts.set(part.PartNumber ?? 0, part);
    if (!page.IsTruncated || page.NextPartNumberMarker === PartNumberMarker) return parts;
    PartNumberMarker = page.NextPartNumberMarker;
  }
}
