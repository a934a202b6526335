import { isDeepStrictEqual } from 'node:util';
import { bareETag, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import type { ByteRange } from '../../config/transfer-options.js';
import { ignoring, isDenied, isUnimplemented, S3ndError, StoreError } from '../../errors.js';
import { type Attributes, attributesIn } from '../../files/attributes.js';
import type { ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Checking } from '../move/checking.js';
import type { Comparable } from '../move/compare.js';
import type { Facts, Landing, Properties, Reading } from '../move/ends.js';
import type { Depth, Proof } from '../move/proof.js';
import {
  type Description,
  describeObject,
  describeWithChecksums,
  isAbsent,
  isProvenGone,
  readTagSet,
} from '../objects/describe.js';
import { addressOf, placeOf } from '../objects/headers.js';
import { type Range, resolveRange } from '../parts.js';
import { describedProofs, listedProofs } from './proofs.js';
import { ObjectReading } from './reading.js';

/** The metadata in which a sync records its source's ETag, where the copy's own may differ. */
export const SOURCE_ETAG = 's3nd-source-etag';

/** Small parts, since many must fit in the memory at once to fill a long link. */
const IN_MEMORY = { partSize: 8 * MiB, most: 24 * MiB };

export function replaced(name: string, cause?: unknown, during = 'download'): S3ndError {
  const what = during === 'copy' ? 'source' : 'object';
  return new S3ndError('OBJECT_CHANGED', `the ${what} was replaced during the ${during}: ${name}`, { cause });
}

const refusesChecksums = (error: StoreError) =>
  isUnimplemented(error) || (error.status === 400 && /checksum/i.test(error.message));

const factsOf = ({ ContentLength, ETag, LastModified = 0 }: Description): Facts => ({
  size: ContentLength,
  etag: bareETag(ETag),
  modified: LastModified / 1000,
});

/** One version of an object: the one that a listing gave, or that the first look finds. With a range, only those bytes. */
export class StoredObject implements Comparable {
  readonly inMemory = IN_MEMORY;
  #seen: Facts | undefined;
  #description: Promise<Description> | undefined;
  #proofs: Promise<Proof[]> | undefined;
  /** Whether the description came with the bytes, and so surely counts the tags. */
  #hasCountedTags = false;
  #encoding: 'gzip' | undefined;
  #checksumMode: 'ENABLED' | undefined = 'ENABLED';

  constructor(
    readonly job: Job,
    readonly location: S3Location,
    listed?: Facts,
    private readonly range?: ByteRange,
  ) {
    this.#seen = listed;
  }

  get name(): string {
    return formatS3Uri(this.location);
  }

  /** Without the right to list, a store answers 403 for an object that is not there. That is thrown if the answer `mustBeSure`. */
  async exists(mustBeSure = false): Promise<boolean> {
    const found = await describeObject(this.job, this.location).catch(
      ignoring(isAbsent, isProvenGone, (error) => !mustBeSure && isDenied(error)),
    );
    this.#seen ??= found && factsOf(found);
    return found !== undefined;
  }

  protected get isDescribed(): boolean {
    return this.#description !== undefined;
  }

  /** It costs no request once the object has been fetched whole. */
  async describe(): Promise<Description> {
    this.#description ??= describeWithChecksums(this.job, this.location);
    const found = await this.#description;
    const now = factsOf(found);
    const { etag, size, modified } = this.#seen ?? now;
    const isOther = etag && now.etag && etag !== now.etag;
    // Swift lists the copy of a multipart object under one ETag, and serves it under another.
    const isAlike = now.size === size && Math.abs(now.modified - modified) <= 1;
    const isRespelled = isOther && isAlike && !etag.includes('-') && now.etag?.includes('-');
    if (isOther && !isRespelled) throw replaced(this.name);
    this.#seen = { size, modified, etag: isRespelled ? now.etag : etag };
    this.#encoding ??= found.AcceptEncoding;
    return found;
  }

  async lookAgain(): Promise<void> {
    this.#description ??= describeWithChecksums(this.job, this.location);
    const now = factsOf(await this.#description);
    if (now.size === this.#seen?.size) this.#seen = now;
  }

  /** Of all of it, whatever the range. */
  async whole(): Promise<Facts> {
    if (!this.#seen) await this.describe();
    return this.#seen as Facts;
  }

  async window(): Promise<Range> {
    return resolveRange(this.range, { size: (await this.whole()).size, uri: this.name });
  }

  async facts(): Promise<Facts> {
    return this.range ? { ...(await this.whole()), size: (await this.window()).length } : this.whole();
  }

  async origin() {
    const [{ etag, size }, { start }] = [await this.whole(), await this.window()];
    return { source: placeOf(this.job, this.location), sourceVersion: `${etag} ${size}`, start };
  }

  read(checking: Checking): Reading {
    return new ObjectReading(this, checking);
  }

  /** Runs `use` with the ETag, and once more if the store turns out to serve this version under another. */
  async pinned<Result>(use: (etag: string) => Promise<Result>): Promise<Result> {
    const { etag = '' } = await this.whole();
    return use(etag).catch(async (error) => {
      if (error?.code === 'OBJECT_CHANGED' && !etag.includes('-')) await this.describe().catch(() => {});
      return this.#seen?.etag && this.#seen.etag !== etag ? use(this.#seen.etag) : Promise.reject(error);
    });
  }

  /** The one read. Memory whose progress is followed may have been passed on already, so it is never read over. */
  async fetch(asker: Job, offset: number, into: Landing, onProgress?: (bytes: number) => void): Promise<void> {
    const { size } = await this.whole();
    const isWhole = into.length === size;
    let hasLanded = false;
    const noteProgress = (bytes: number) => {
      hasLanded = into.kind === 'memory' && onProgress !== undefined;
      onProgress?.(bytes);
    };
    const get = async (etag: string): Promise<void> => {
      const input = Object.assign(addressOf(this.location), {
        IfMatch: etag ? `"${etag}"` : undefined,
        AcceptEncoding: this.#encoding,
        Range: isWhole ? undefined : `bytes=${offset}-${offset + into.length - 1}`,
        ChecksumMode: isWhole ? this.#checksumMode : undefined,
      });
      try {
        const reply = await asker
          .on(this.job.engine)
          .send('GetObject', input, { sink: Object.assign({ offset, etag }, into), onProgress: noteProgress });
        if (!isWhole || reply.IsPartial) return;
        this.#description = Promise.resolve(Object.assign(reply, { ContentLength: size }));
        this.#hasCountedTags = true;
      } catch (cause) {
        if (!(cause instanceof StoreError)) throw cause;
        if ([412, 416].includes(cause.status)) throw replaced(this.name, cause);
        if (cause.storeCode === 'Transcoded' && !input.AcceptEncoding && !hasLanded) this.#encoding = 'gzip';
        else if (input.ChecksumMode && refusesChecksums(cause)) this.#checksumMode = undefined;
        else throw cause;
        return get(etag);
      }
    };
    await this.pinned(get);
  }

  /** Nothing is known of a piece of an object. */
  async proofs(depth: Depth): Promise<Proof[]> {
    const whole = await this.whole();
    if (this.range && (await this.window()).length !== whole.size) return [];
    if (depth === 'listed') return listedProofs(this.job, whole);
    this.#proofs ??= this.describe().then((found) => describedProofs(this.job, this.location, found));
    return this.#proofs;
  }

  async meets(proof: Proof, depth: Depth) {
    const own = (await this.proofs(depth)).find(({ name, parts }) => name === proof.name && parts === proof.parts);
    if (!own || own.expected === proof.expected) return own && 'same';
    if (depth === 'listed' || !(await own.isSure())) return 'unlike';
    return own.parts === 0 || isDeepStrictEqual(await own.layouts(), await proof.layouts()) ? 'differs' : 'unlike';
  }

  async isCopyOf(other: Comparable): Promise<boolean | undefined> {
    const [noted, { etag }] = [(await this.describe()).Metadata?.[SOURCE_ETAG], await other.facts()];
    return noted && etag ? noted === etag : undefined;
  }

  async attributes(): Promise<Attributes> {
    return attributesIn((await this.describe()).Metadata);
  }

  async properties(isMarked: boolean): Promise<Properties> {
    const [inherited, { etag }] = [await this.describe(), await this.whole()];
    const isNeeded = isMarked && etag && (!inherited.Metadata?.sha256 || etag.includes('-'));
    const hasNoTags = this.#hasCountedTags && !inherited.TagCount;
    const tags = hasNoTags ? undefined : () => readTagSet(this.job, this.location);
    return { inherited, marks: isNeeded ? { [SOURCE_ETAG]: etag } : undefined, tags };
  }

  /** The value of a condition that holds for this version alone, where the store can take one. */
  async condition(): Promise<string | undefined> {
    const { etag } = await this.whole();
    const { failsConditionOnParts } = await this.job.storeOf(this.location.bucket);
    return etag && !(failsConditionOnParts && etag.includes('-')) ? `"${etag}"` : undefined;
  }

  /** Whether a later description, by default a new one, is still of this version. */
  async isUnchanged(later?: ObjectReply): Promise<boolean> {
    const seen = await this.whole();
    const now = later ?? (await describeObject(this.job, this.location));
    const isAlike = bareETag(now.ETag) === seen.etag && now.ContentLength === seen.size;
    return isAlike && (now.LastModified ?? 0) / 1000 <= Math.ceil(seen.modified);
  }
}
