import { pause } from '../../abort.js';
import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { S3ndError, StoreError } from '../../errors.js';
import { type Attributes, attributesIn } from '../../files/attributes.js';
import type { ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { type Description, describeObject, isAbsent, isProvenGone, lookUp, probe } from '../objects/describe.js';
import { deleteHeld } from '../objects/gate.js';
import { bareETag } from '../objects/headers.js';
import { isDenied } from '../objects/tags.js';
import { isPreconditionFailure } from '../upload/no-clobber.js';
import type { Facts, Subject } from './storage.js';

/** The metadata in which a sync between stores records the source's ETag, where there is no `sha256` to go by. */
export const SOURCE_ETAG = 's3nd-source-etag';

/** An object that is older was surely not written in the store's present second. */
const YOUNG_MS = 60_000;

/** An object, as a listing gave it or as a HEAD finds it. */
export class StoredObject implements Subject {
  readonly location: S3Location;
  readonly job: Job;
  #listed: Facts | undefined;
  #description: Promise<Description> | undefined;

  constructor(job: Job, location: S3Location, listed?: Facts) {
    this.job = job;
    this.location = location;
    this.#listed = listed;
  }

  get name(): string {
    return formatS3Uri(this.location);
  }

  describe(): Promise<Description> {
    this.#description ??= describeObject(this.job, this.location);
    return this.#description;
  }

  /** Without the right to list, a store answers 403 for an object that is not there. */
  exists(): Promise<boolean> {
    const absent = (error: unknown) =>
      isDenied(error) || isAbsent(error) || isProvenGone(error) ? false : Promise.reject(error);
    return this.describe().then(() => true, absent);
  }

  async facts(): Promise<Facts> {
    if (this.#listed) return this.#listed;
    const {
      ContentLength,
      ETag,
      LastModified = 0,
    } = await this.describe().catch(async (error) => {
      // A refused HEAD has no body to name the cause.
      if (error instanceof StoreError && error.status >= 400 && error.status < 500)
        await probe(this.job, this.location);
      throw error;
    });
    return { size: ContentLength, etag: bareETag(ETag), modified: LastModified / 1000 };
  }

  onOurClock(seconds: number): number {
    return this.job.onOurClock(seconds);
  }

  async sha256(): Promise<string | undefined> {
    return (await this.exists()) ? (await this.describe()).Metadata?.sha256?.toLowerCase() : undefined;
  }

  async hasEtag(etag: string): Promise<boolean> {
    if (/^[\da-f]{32}(-\d+)?$/.test(etag) && (await this.facts()).etag === etag) return true;
    return etag !== '' && (await this.exists()) && (await this.describe()).Metadata?.[SOURCE_ETAG] === etag;
  }

  async attributes(): Promise<Attributes> {
    return attributesIn((await this.describe()).Metadata);
  }

  /** Whether its description is of the version that was listed. */
  async isAsListed(): Promise<boolean> {
    return bareETag((await this.describe()).ETag) === (await this.facts()).etag;
  }

  /**
   * Swift lists the copy of a multipart object under one ETag and serves it under another. Goes over to the served one
   * if that is how it looks, and returns whether it did.
   */
  async adoptServedEtag(): Promise<boolean> {
    const listed = this.#listed;
    if (!listed?.etag || listed.etag.includes('-')) return false;
    const { ETag, ContentLength, LastModified = 0 } = await this.describe();
    const isAsListed = ContentLength === listed.size && Math.abs(LastModified / 1000 - listed.modified) <= 1;
    if (!isAsListed || !ETag?.includes('-')) return false;
    this.#listed = { ...listed, etag: bareETag(ETag) };
    return true;
  }

  /**
   * Call it before a move to what may be another name of this object. Then only its time shows that the copy has
   * rewritten it, and times are in whole seconds.
   */
  async letAge(): Promise<void> {
    const { modified } = await this.facts();
    if (!(Date.now() - this.onOurClock(modified) * 1000 < YOUNG_MS)) return;
    const { RepliedAt = 0 } = await this.describe();
    await pause(Math.min((Math.ceil(modified) + 1) * 1000 - RepliedAt, 2000), this.job.signal);
  }

  /** The value of a condition that holds for this version alone, where the store can take one. */
  async condition(): Promise<string | undefined> {
    const { etag } = await this.facts();
    const { failsConditionOnParts } = await this.job.storeOf(this.location.bucket);
    return etag && !(failsConditionOnParts && etag.includes('-')) ? `"${etag}"` : undefined;
  }

  /** Whether the store still has the version that was first seen. */
  async isUnchanged(): Promise<boolean> {
    return this.#isAsFirstSeen(await describeObject(this.job, this.location));
  }

  async removeIfUnchanged(): Promise<void> {
    const changed = () =>
      new S3ndError(
        'OBJECT_CHANGED',
        `copied, but not removed, since it has changed, or the destination is another name of it: ${this.name}`,
      );
    await deleteHeld(this.job, { ...this.location, ifMatch: await this.condition() }, async (job) => {
      const now = await lookUp(job, this.location);
      return now ? (await this.#isAsFirstSeen(now)) || changed() : 'gone';
    }).catch((error) => Promise.reject(isPreconditionFailure(error) ? changed() : error));
  }

  async #isAsFirstSeen(now: ObjectReply): Promise<boolean> {
    const { etag, size, modified } = await this.facts();
    const isRewritten = (now.LastModified ?? 0) / 1000 > Math.ceil(modified);
    return bareETag(now.ETag) === etag && now.ContentLength === size && !isRewritten;
  }

  close(): void {}
}
