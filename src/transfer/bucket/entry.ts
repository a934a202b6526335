import { pause } from '../../abort.js';
import { isArchiveClass } from '../../config/stores.js';
import { asPath, checkKey, type S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, isPreconditionFailure, isUnimplemented, S3ndError, withoutMultipart } from '../../errors.js';
import { hasAttributes } from '../../files/attributes.js';
import { fold } from '../../files/tree/twins.js';
import { toError } from '../../scheduler/failures.js';
import type { Job } from '../engine/job.js';
import type { Sink, Source } from '../move/ends.js';
import { transfer } from '../move/transfer.js';
import { checkBucketExists } from '../objects/bucket.js';
import { isAbsent, lookUp, readTagSet } from '../objects/describe.js';
import { deleteHeld } from '../objects/gate.js';
import type { Adopting, Entry, Writing } from '../tree/place.js';
import { checkAbsent } from '../upload/no-clobber.js';
import { labelsOf, newObjectFor } from './copy-headers.js';
import { objectSink } from './sink.js';
import { SOURCE_ETAG, StoredObject } from './stored-object.js';

/** An object that is older was surely not written in the store's present second. */
const YOUNG_MS = 60_000;
/** Listings and replies give one time with different roundings. */
const SAME_TIME_SECONDS = 2;

/** An object under a name that can be written and removed too. */
export class ObjectEntry extends StoredObject implements Entry {
  get keys(): S3Location[] {
    return [this.location];
  }

  onOurClock(seconds: number): number {
    return this.job.onOurClock(seconds);
  }

  isCopiedByStore(source: Source): boolean {
    return source instanceof StoredObject && source.job.engine === this.job.engine;
  }

  async checkMayWrite(asksStore: boolean): Promise<void> {
    checkKey(this.location);
    if (asksStore) await checkAbsent(this.job, this.location, true);
  }

  async rehearse(act: 'read' | 'write'): Promise<void> {
    if (act === 'write') return checkBucketExists(this.job, this.location.bucket);
    const mayBeArchived = this.isDescribed || isArchiveClass((await this.facts()).storageClass);
    if (mayBeArchived && ['archived', 'restoring'].includes(`${(await this.describe()).Archive}`))
      throw toError({
        code: 'STORE_ERROR',
        message: '',
        retryable: false,
        store: { status: 403, code: 'InvalidObjectState' },
      });
  }

  sink({ isMarked, move }: Writing): Sink {
    return async (job, source, fill) => {
      if (move && this.#mayBeNameOf(source)) await untilOld(source);
      return objectSink(this.location, isMarked)(job, source, fill);
    };
  }

  async labels(): Promise<Map<string, string>> {
    const [found, tags] = await Promise.all([
      this.describe(),
      readTagSet(this.job, this.location).catch(ignoring(isUnimplemented)),
    ]);
    return labelsOf(found, Object.entries(tags ?? {}));
  }

  async adopt(source: Entry, { move, dryRun, knowsBytes }: Adopting): Promise<boolean | 'updated'> {
    // The source is about to go, and the listing of its copy may be minutes old.
    if (move) return !(await this.#mayBe(source)) && (await this.#hasAllOf(source)) && this.isUnchanged();
    if (!this.job.settings.preserve) return true;
    const wanted = await source.attributes();
    if (hasAttributes(await this.attributes(), wanted)) return true;
    if (!knowsBytes || this.job.settings.noClobber) return false;
    // The store changes the metadata in place, which keeps all else that the object has.
    const { inherited: { Metadata: { mtime, mode } = {} } = {}, marks } = (await source.properties?.(false)) ?? {};
    const job = this.job.with({
      meter: undefined,
      settings: { metadata: { ...(mtime && { mtime }), ...(mode && { mode }), ...marks } },
    });
    if (!dryRun) await transfer(job, this, objectSink(this.location));
    return 'updated';
  }

  async remove(holder: Job): Promise<void> {
    const why = 'it has changed, or the destination is another name of it';
    const changed = () => new S3ndError('OBJECT_CHANGED', `copied, but not removed, since ${why}: ${this.name}`);
    await deleteHeld(holder.on(this.job.engine), { ...this.location, ifMatch: await this.condition() }, async (job) => {
      const now = await lookUp(job, this.location);
      return now ? (await this.isUnchanged(now)) || changed() : 'gone';
    }).catch((error) => Promise.reject(isPreconditionFailure(error) ? changed() : error));
  }

  isGone(error: unknown): boolean {
    return isAbsent(withoutMultipart(error));
  }

  #mayBeNameOf(source: Source): source is StoredObject {
    return (
      source instanceof StoredObject &&
      (!this.isCopiedByStore(source) || fold(source.location.key) === fold(this.location.key))
    );
  }

  /** Whether the two are not shown to be two objects. */
  async #mayBe(source: Source): Promise<boolean> {
    if (!this.#mayBeNameOf(source)) return false;
    const [own, other] = [await this.facts(), await source.facts()];
    const [key, otherKey] = [fold(asPath(this.location.key)), fold(asPath(source.location.key))];
    // An endpoint may stand for a bucket or a prefix, so only the ends of the keys must agree.
    if (own.etag !== other.etag || !(key.endsWith(otherKey) || otherKey.endsWith(key))) return false;
    const areExact = !Number.isInteger(own.modified) && !Number.isInteger(other.modified);
    if (Math.abs(own.modified - other.modified) > (areExact ? 0.001 : SAME_TIME_SECONDS)) return false;
    const [note, otherNote] = await Promise.all([this.describe(), source.describe()]);
    return note.Metadata?.[SOURCE_ETAG] === otherNote.Metadata?.[SOURCE_ETAG];
  }

  /** Whether it has all that a copy would have given it. Its ACL cannot be seen. */
  async #hasAllOf(source: Source): Promise<boolean> {
    const { settings } = this.job;
    if (settings.acl) return false;
    const { headers } = await newObjectFor(this.job, this.location, source);
    // A file's type is only a guess.
    if (!source.proofs && !settings.contentType) headers.ContentType = undefined;
    if (!Object.values({ ...headers, Bucket: '', Key: '' }).some(Boolean)) return true;
    const found = await this.describe();
    const tags = headers.Tagging ? await readTagSet(this.job, this.location) : {};
    const has = labelsOf(found, Object.entries(tags));
    const isAsAsked = (['StorageClass', 'ServerSideEncryption', 'SSEKMSKeyId'] as const).every(
      (name) => !headers[name] || headers[name] === (found[name] ?? 'STANDARD'),
    );
    return (
      isAsAsked &&
      [...labelsOf(headers, new URLSearchParams(headers.Tagging))].every(([name, value]) => has.get(name) === value)
    );
  }
}

/** Before a move to what may be another name of the source. Then only its time, in whole seconds, shows that it was rewritten. */
async function untilOld(source: StoredObject): Promise<void> {
  const { modified } = await source.facts();
  if (!(Date.now() - source.job.onOurClock(modified) * 1000 < YOUNG_MS)) return;
  const { RepliedAt = 0 } = await source.describe();
  await pause(Math.min((Math.ceil(modified) + 1) * 1000 - RepliedAt, 2000), source.job.signal);
}
