import { bareETag, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { type Checksum, isCrc, MIN_PART_SIZE } from '../../config/syntax/values.js';
import {
  alreadyExists,
  asS3ndError,
  ignoring,
  invalid,
  isDenied,
  isPreconditionFailure,
  isUnimplemented,
  MultipartError,
  S3ndError,
  StoreError,
} from '../../errors.js';
import type { Body } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import type { CompletedPart, ObjectInput } from '../../worker/messages.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import type { Stored } from '../move/ends.js';
import { describeObject, isAbsent, setTags } from '../objects/describe.js';
import { abortUpload } from '../objects/gate.js';
import { addressOf, algorithmsFor, checksumOf } from '../objects/headers.js';
import { firstObject } from '../objects/listing.js';
import { etagOfParts, type Part } from '../parts.js';
import { checkAbsent, conditionally } from './no-clobber.js';
import { sendBody } from './send-body.js';
import { type Expected, findCompleted, isSame, listParts, type SentPart } from './store-state.js';

const MAX_REPAIRS = 2;

/** Whether the store may have acted on a request that failed. An abort hides how the request itself ended. */
const isInDoubt = (error: unknown) => error instanceof S3ndError && (error.retryable || error.code === 'ABORTED');

/** The store has completed an upload that an earlier run began, and does not show its object. */
export class Unconfirmed extends S3ndError {}

export const provingAlgorithms = (checksum: Checksum) => [
  ...new Set<Algorithm>(['sha256', ...algorithmsFor(checksum)]),
];

/** One multipart upload. Its id lives here, in the main thread, so that a dead worker loses nothing. */
export class MultipartUpload {
  /** Set it to have each part proven, and to be told when `provenParts` has changed. */
  onPart: (() => void) | undefined;
  /** Awaited before a completion is sent. */
  beforeCompletion: (() => Promise<void>) | undefined;
  /** Completions on which the store may still be at work, also those of earlier runs. */
  completionsInDoubt = 0;
  #isTakenUp = true;
  #isCompleted = false;
  readonly #sent = new Map<number, SentPart>();
  /** What an earlier run left at the store. */
  #found = new Map<number, SentPart>();

  #origin: Pick<Expected, 'headers' | 'createdAt'> = {};
  #checksum: Checksum;

  constructor(
    private readonly job: Job,
    private readonly location: S3Location,
    readonly id: string,
  ) {
    this.#checksum = checksumOf(job.settings);
  }

  static async create(job: Job, location: S3Location, headers: Partial<ObjectInput>): Promise<MultipartUpload> {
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
      upload.#isTakenUp = false;
      if (sends > 1) warnOfStray();
      return upload;
    } catch (error) {
      if (sends > 1 || (sends === 1 && isInDoubt(error))) warnOfStray();
      throw error;
    }
  }

  static async resume(job: Job, location: S3Location, id: string): Promise<MultipartUpload> {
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

  /** Takes up an upload of our own, whose parts an earlier run recorded. A store that will not list them is believed to have them. */
  static async continue(
    job: Job,
    location: S3Location,
    id: string,
    recorded: SentPart[],
    headers: Partial<ObjectInput>,
  ): Promise<MultipartUpload> {
    const listing = await listParts(job, location, id).catch(ignoring(isDenied, isUnimplemented));
    const upload = new MultipartUpload(job, location, id);
    upload.#origin = { headers };
    upload.#found = listing?.parts ?? new Map();
    for (const part of recorded)
      if (!listing || isSame(part, listing.parts.get(part.PartNumber))) upload.#found.set(part.PartNumber, part);
    return upload;
  }

  get provenParts(): SentPart[] {
    return [...new Map([...this.#found, ...this.#sent]).values()].filter(({ proof }) => proof);
  }

  /** The part size of the run being resumed, judged by its largest part. A wrong guess only sends parts again. */
  earlierPartSize(): number | undefined {
    const size = Math.max(0, ...Array.from(this.#found.values(), (part) => part.size));
    return size >= MIN_PART_SIZE ? size : undefined;
  }

  /** The digests that are needed before this part is sent. One that is proven is never sent twice with the same bytes. */
  algorithmsFor(PartNumber: number, isProven = this.onPart !== undefined): Algorithm[] {
    const found = this.#found.get(PartNumber);
    const toCompare = [found && !found.proof && 'md5', isProven && 'sha256'].filter(Boolean) as Algorithm[];
    return toCompare.length > 0 ? [...new Set([...toCompare, ...algorithmsFor(this.#checksum)])] : [];
  }

  /** Sends a part, unless the store already has it. `known` are all the digests that it needs. */
  async sendPart(job: Job, PartNumber: number, source: Body, known?: Digests): Promise<string> {
    const found = this.#sent.get(PartNumber) ?? this.#found.get(PartNumber);
    const [checksum, size] = [this.#checksum, source.length];
    const algorithms = known ? [] : this.algorithmsFor(PartNumber);
    const digests = known ?? (algorithms.length > 0 ? await job.digest(source, algorithms) : {});
    const proof = digests.sha256;
    // Under KMS an ETag is not the MD5, and a part without a proof is simply sent again.
    if (found?.size === size && (found.proof ? found.proof === proof : bareETag(found.ETag) === digests.md5)) {
      job.spec.meter?.skip(size);
      return this.#note({ ...found, proof });
    }
    const reply = await sendBody(job, 'UploadPart', { ...this.#address, PartNumber }, source, digests, { checksum });
    return this.#note({ PartNumber, ETag: reply.ETag ?? '', Checksums: reply.Checksums, size, proof });
  }

  /** Has the store copy a range of another object as this part. */
  async copyPart(job: Job, { number: PartNumber, start, length }: Part, source: Partial<ObjectInput>): Promise<void> {
    const input = { ...this.#address, ...source, PartNumber, CopySourceRange: `bytes=${start}-${start + length - 1}` };
    const found = this.#found.get(PartNumber);
    const { ETag = '' } = found?.proof === 'copied' ? found : await job.send('UploadPartCopy', input);
    this.#note({ PartNumber, ETag, size: length, proof: 'copied' });
    job.spec.meter?.advance(length);
  }

  /** `reread` gives a part's bytes again, should the store turn out to have lost it. */
  async complete(size: number, reread?: (partNumber: number) => Body): Promise<Stored> {
    // Not every store that takes the condition on a PUT takes it here, and the first look was long ago.
    if (this.job.settings.noClobber) await checkAbsent(this.job, this.location);
    await this.beforeCompletion?.();
    const stored = await this.#completeParts(size, reread);
    this.#isCompleted = true;
    if (this.#isTakenUp) await this.#confirm(size, stored);
    const tagging = this.#origin.headers?.Tagging;
    if (tagging && (await this.job.storeOf(this.location.bucket)).dropsTags)
      await setTags(this.job, this.location, tagging, stored.versionId);
    return { ...stored, parts: this.#sent.size };
  }

  /** On AWS, a write or a delete of the key since the upload began may outrank it, although its completion succeeds. */
  async #confirm(size: number, { etag }: Stored): Promise<void> {
    const [job, location] = [this.job, this.location];
    const unconfirmed = (why: string) =>
      new Unconfirmed('STORE_ERROR', `the store completed upload ${this.id} of ${formatS3Uri(location)}, but ${why}`);
    const found = await describeObject(job, location).then(
      ({ ContentLength, ETag }) => ({ key: location.key, size: ContentLength, etag: bareETag(ETag) }),
      async (error) => {
        if (isAbsent(error)) return undefined;
        if (!isDenied(error)) throw error;
        const mayNotLook = () => unconfirmed('these keys may neither read nor list the object to confirm it');
        return firstObject(job, location).catch((refusal) =>
          Promise.reject(isDenied(refusal) ? mayNotLook() : refusal),
        );
      },
    );
    if (found?.key !== location.key || found.size !== size || found.etag !== etag)
      throw unconfirmed('does not show its object; the key may have been written or deleted since the upload began');
  }

  async #completeParts(size: number, reread?: (partNumber: number) => Body): Promise<Stored> {
    for (let repairs = 0; ; repairs++) {
      const Parts = this.#checkedParts(size);
      const ownEtag = await etagOfParts(Parts.map(({ ETag }) => bareETag(ETag)));
      let sends = 0;
      try {
        const onWire = () => {
          sends++;
          this.completionsInDoubt++;
        };
        const extras = { finishOnceSent: true, onWire, onOver: () => this.completionsInDoubt-- };
        const input = { ...this.#address, Parts };
        const { ETag, VersionId } = await conditionally(this.job, this.location.bucket, (IfNoneMatch) =>
          this.job.send('CompleteMultipartUpload', { ...input, IfNoneMatch }, extras),
        );
        return { etag: bareETag(ETag) || ownEtag, versionId: VersionId };
      } catch (error) {
        const code = error instanceof StoreError ? error.storeCode : undefined;
        const mayHaveWorked = sends > 1 || (sends === 1 && (isInDoubt(error) || code === 'NoSuchUpload'));
        const expected = { ...this.#origin, size, etag: ownEtag };
        const found =
          mayHaveWorked && (await findCompleted(this.job, this.location, this.id, expected, code === 'NoSuchUpload'));
        if (found) return { etag: expected.etag, versionId: found.VersionId };
        if (isPreconditionFailure(error)) throw alreadyExists(formatS3Uri(this.location));
        if (code !== 'InvalidPart' || !reread || repairs === MAX_REPAIRS || !(await this.#repair(reread))) throw error;
      }
    }
  }

  /** Call it once no part is in flight. Returns the error to report. */
  async giveUp(cause: unknown, isContinued = false): Promise<MultipartError> {
    const { leavePartsOnError, resume } = this.job.settings;
    const error = asS3ndError(cause);
    const keep = !this.#isCompleted && (isContinued || (leavePartsOnError ?? resume !== undefined));
    this.job.spec.onCleanUp?.();
    if (!keep && !this.#isCompleted) await this.abort();
    return new MultipartError(error, this.id, keep);
  }

  /** On Ceph 16, an abort that meets a completion leaves an object that cannot be read, in place of the earlier one. */
  async abort(): Promise<void> {
    const { janitor, observer } = this.job.engine;
    const name = `multipart upload ${this.id} of ${formatS3Uri(this.location)}`;
    if (this.completionsInDoubt > 0)
      return observer.warn(
        `${name} is not aborted, since the store may still be completing it; a lifecycle rule removes what stays`,
      );
    await janitor.clean(`abort ${name}`, (job) => abortUpload(job, this.location, this.id));
  }

  /** Only a checksum that the store confirmed is repeated at completion: Swift refuses any. */
  #note(part: SentPart): string {
    const kind = this.#checksum;
    const crc = isCrc(kind) && part.Checksums?.[kind];
    this.#sent.set(part.PartNumber, { ...part, Checksums: crc ? { [kind]: crc } : undefined });
    this.onPart?.();
    return part.ETag;
  }

  get #address() {
    return { ...addressOf(this.location), UploadId: this.id };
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
  async #repair(reread: (partNumber: number) => Body): Promise<boolean> {
    const job = this.job;
    const { parts: listed } = await listParts(job, this.location, this.id);
    const lost = [...this.#sent].filter(([number, part]) => !isSame(part, listed.get(number)));
    this.#found.clear();
    for (const [number] of lost) this.#sent.delete(number);
    await forEachConcurrently(lost, MOST_LARGE_STREAMS, job.signal, async ([number, { size }], signal) => {
      job.spec.meter?.expect(size);
      await this.sendPart(job.under(signal), number, reread(number));
    });
    return lost.length > 0;
  }
}
