import type { Part as ListedPart } from '@aws-sdk/client-s3';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { formatS3Uri } from '../../config/syntax/s3-uri.js';
import type { Checksum } from '../../config/syntax/values.js';
import { isCrc, MIN_PART_SIZE } from '../../config/syntax/values.js';
import { alreadyExists, asS3ndError, invalid, MultipartError, S3ndError, StoreError } from '../../errors.js';
import type { Source } from '../../files/ranges.js';
import { MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import type { CompletedPart, ObjectInput } from '../../worker/messages.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { addressOf, algorithmsFor, bareETag, checksumOf } from '../objects/headers.js';
import { setTags } from '../objects/tags.js';
import type { Part } from '../parts.js';
import { etagOfParts } from '../parts.js';
import type { Expected } from './lost-completion.js';
import { findCompleted } from './lost-completion.js';
import { checkAbsent, conditionally, isPreconditionFailure } from './no-clobber.js';
import { sendBody } from './send-body.js';

export interface Stored {
  etag: string;
  versionId?: string;
}

const MAX_REPAIRS = 2;

/** Whether the store may have acted on a request that failed. An abort hides how the request itself ended. */
const isInDoubt = (error: unknown) => error instanceof S3ndError && (error.retryable || error.code === 'ABORTED');

/** One multipart upload. Its id lives here, in the main thread, so that a dead worker loses nothing. */
export class MultipartUpload {
  readonly id: string;
  readonly #job: Job;
  readonly #location: S3Location;
  readonly #sent = new Map<number, CompletedPart & { size: number }>();
  /** What an earlier run left at the store. */
  #found = new Map<number, ListedPart>();

  #origin: Pick<Expected, 'headers' | 'createdAt'> = {};
  #checksum: Checksum;

  private constructor(job: Job, location: S3Location, id: string) {
    this.#job = job;
    this.#location = location;
    this.#checksum = checksumOf(job.settings);
    this.id = id;
  }

  static async create(job: Job, location: S3Location, headers: Partial<ObjectInput>): Promise<MultipartUpload> {
    if (job.settings.noClobber) await checkAbsent(job, location, true);
    const checksum = checksumOf(job.settings);
    const ChecksumAlgorithm = isCrc(checksum) ? checksum.toUpperCase() : undefined;
    const ChecksumType = checksum === 'crc64nvme' ? 'FULL_OBJECT' : undefined;
    let sends = 0;
    // Nothing tells such an upload from another writer's of the same key, so it is never aborted.
    const warnOfStray = () =>
      job.engine.observer.warn(
        `an empty multipart upload of ${formatS3Uri(location)} may be left at the store; a lifecycle rule removes those`,
      );
    try {
      // Cancelling it would lose the id of an upload that then could not be aborted.
      const extras = { finishOnceSent: true, onWire: () => sends++ };
      const input = { ...headers, ...addressOf(location), ChecksumAlgorithm, ChecksumType } as const;
      const { UploadId = '', RepliedAt } = await job.send('CreateMultipartUpload', input, extras);
      const upload = new MultipartUpload(job, location, UploadId);
      upload.#origin = { headers, createdAt: RepliedAt };
      if (sends > 1) warnOfStray();
      return upload;
    } catch (error) {
      if (sends > 1 || (sends === 1 && isInDoubt(error))) warnOfStray();
      throw error;
    }
  }

  static async resume(job: Job, location: S3Location, id: string): Promise<MultipartUpload> {
    if (job.settings.noClobber) await checkAbsent(job, location, true);
    const { parts, algorithm } = await listParts(job, location, id);
    const kind = algorithm?.toLowerCase() ?? '';
    if (algorithm && !isCrc(kind)) throw invalid(`upload ${id} uses ${algorithm} checksums, which s3nd does not send`);
    const upload = new MultipartUpload(job, location, id);
    upload.#found = parts;
    // The store holds every part to the kind that the upload began with.
    if (isCrc(kind)) upload.#checksum = kind;
    else if (isCrc(upload.#checksum)) upload.#checksum = 'sha256';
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
    const checksum = this.#checksum;
    const mayMatch = found?.Size === source.length;
    const digests = mayMatch
      ? await job.digest(source, [...new Set([...algorithmsFor(checksum), 'md5' as const])])
      : {};
    let ETag = found?.ETag ?? '';
    let crc = found?.[`Checksum${checksum.toUpperCase()}` as 'ChecksumCRC32'];
    // Under KMS an ETag is not the MD5, and the part is simply sent again.
    if (mayMatch && bareETag(ETag) === digests.md5) job.spec.meter?.skip(source.length);
    else {
      const reply = await sendBody(job, 'UploadPart', { ...this.#address, PartNumber }, source, digests, { checksum });
      // Only a checksum that the store confirmed is repeated at completion: Swift refuses any.
      [ETag, crc] = [reply.ETag ?? '', isCrc(checksum) ? reply.Checksums?.[checksum] : undefined];
    }
    this.#sent.set(PartNumber, {
      PartNumber,
      ETag,
      Checksums: crc ? { [checksum]: crc } : undefined,
      size: source.length,
    });
    return ETag;
  }

  /** Has the store copy a range of another object as this part. */
  async copyPart(job: Job, { number: PartNumber, start, length }: Part, source: Partial<ObjectInput>): Promise<void> {
    const input = { ...this.#address, ...source, PartNumber, CopySourceRange: `bytes=${start}-${start + length - 1}` };
    const { ETag = '' } = await job.send('UploadPartCopy', input);
    this.#sent.set(PartNumber, { PartNumber, ETag, size: length });
    job.spec.meter?.advance(length);
  }

  /** `reread` gives a part's bytes again, should the store turn out to have lost it. */
  async complete(size: number, reread?: (partNumber: number) => Source): Promise<Stored> {
    // Not every store that takes the condition on a PUT takes it here, and the first look was long ago.
    if (this.#job.settings.noClobber) await checkAbsent(this.#job, this.#location);
    const stored = await this.#completeParts(size, reread);
    const tagging = this.#origin.headers?.Tagging;
    if (tagging && (await this.#job.storeOf(this.#location.bucket)).dropsTags)
      await setTags(this.#job, this.#location, tagging, stored.versionId);
    return stored;
  }

  async #completeParts(size: number, reread?: (partNumber: number) => Source): Promise<Stored> {
    for (let repairs = 0; ; repairs++) {
      const Parts = this.#checkedParts(size);
      const ownEtag = etagOfParts(Parts.map(({ ETag }) => bareETag(ETag)));
      let sends = 0;
      try {
        const extras = { finishOnceSent: true, onWire: () => sends++ };
        const input = { ...this.#address, Parts };
        const { ETag, VersionId } = await conditionally(this.#job, this.#location.bucket, (IfNoneMatch) =>
          this.#job.send('CompleteMultipartUpload', { ...input, IfNoneMatch }, extras),
        );
        return { etag: bareETag(ETag) || ownEtag, versionId: VersionId };
      } catch (error) {
        const code = error instanceof StoreError ? error.storeCode : undefined;
        const mayHaveWorked = sends > 1 || (sends === 1 && (isInDoubt(error) || code === 'NoSuchUpload'));
        const expected = { ...this.#origin, size, etag: ownEtag };
        const found =
          mayHaveWorked && (await findCompleted(this.#job, this.#location, this.id, expected, code === 'NoSuchUpload'));
        if (found) return { etag: expected.etag, versionId: found.VersionId };
        if (isPreconditionFailure(error)) throw alreadyExists(formatS3Uri(this.#location));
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
    return new MultipartError(error, this.id, keep);
  }

  abort(): Promise<void> {
    return this.#job.engine.janitor.clean(
      `abort multipart upload ${this.id} of ${formatS3Uri(this.#location)}`,
      async (job) => {
        await job
          .send('AbortMultipartUpload', this.#address)
          .catch((error) => error?.status === 404 || Promise.reject(error));
      },
    );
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
    return parts.filter((part) => part !== undefined);
  }

  /** Resends the parts that the store lacks or holds differently. Returns whether there were any. */
  async #repair(reread: (partNumber: number) => Source): Promise<boolean> {
    const job = this.#job;
    const { parts: listed } = await listParts(job, this.#location, this.id);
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

async function listParts(job: Job, location: S3Location, UploadId: string) {
  const parts = new Map<number, ListedPart>();
  for (let PartNumberMarker: string | undefined; ; ) {
    const page = await job.send('ListParts', { ...addressOf(location), UploadId, PartNumberMarker });
    for (const part of page.Parts ?? []) parts.set(part.PartNumber ?? 0, part);
    if (!page.IsTruncated || page.NextPartNumberMarker === PartNumberMarker)
      return { parts, algorithm: page.ChecksumAlgorithm };
    PartNumberMarker = page.NextPartNumberMarker;
  }
}
