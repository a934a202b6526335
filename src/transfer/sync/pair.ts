// Settles one name of a mirror: compares its two ends, and carries the source over if they differ.
import { MiB } from '../../config/syntax/units.js';
import { invalid } from '../../errors.js';
import { hasAttributes, setAttributes } from '../../files/attributes.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { SMALL_BODY } from '../../files/ranges.js';
import { safeNames } from '../../files/write/directories.js';
import { Forecast } from '../../scheduler/core/queue/link-room.js';
import { carry, namesOf, outcomeOfError, statusOfCarried } from '../copy/carry.js';
import type { Job } from '../engine/job.js';
import { Semaphore } from '../engine/semaphore.js';
import type { FileEvent } from '../report.js';
import { forecastUpload } from '../upload/file.js';
import { type Comparison, type Direction, readsFiles, STRATEGIES } from './compare.js';
import { Folder } from './folder.js';
import type { Counterpart } from './planner.js';
import { Prefix } from './prefix.js';
import type { Item, Storage, Subject } from './storage.js';
import { StoredFile } from './stored-file.js';
import { StoredObject } from './stored-object.js';

export interface PairOptions {
  /** Absent for a plain copy, which compares nothing. */
  compare?: Comparison;
  move?: boolean;
  /** Milliseconds for which a file must stay unchanged, where nothing tells when its writer has closed it. */
  settle?: number;
  dryRun?: boolean;
  /** Of a source's modification time, in seconds since 1970. One that is not taken gets no event. */
  takesTime?(modified: number): boolean;
  /** Called before a name is written. Throws if it may not be. */
  claim?(relative: string): Promise<void>;
  /** Asked about each local source before it is read. One that is not admitted gets no event. */
  admit?(relative: string, file: StoredFile): Promise<boolean>;
}

/** More large files at once would only be hashed long before their turn, and be gone from the page cache by then. */
const LARGE_FILES = { size: 64 * MiB, atOnce: 8 };

export class Pairs {
  readonly direction: Direction;
  readonly #source: Storage;
  readonly #target: Storage;
  readonly #options: PairOptions;
  readonly #largeFiles = new Semaphore(LARGE_FILES.atOnce);
  readonly #forecast = new Forecast();

  constructor(source: Storage, target: Storage, options: PairOptions) {
    this.#source = source;
    this.#target = target;
    this.#options = options;
    this.direction = source instanceof Folder ? 'up' : target instanceof Folder ? 'down' : 'across';
  }

  /** Rejects only if the job is aborted. */
  async settle(job: Job, item: Item, counterpart: Counterpart | Promise<Counterpart>): Promise<FileEvent | undefined> {
    const { relative, skipped, error } = item;
    const target = this.#target;
    const names = namesOf(this.#source.nameOf(relative), target.nameOf(relative), this.#options.move);
    if (skipped) return { ...names, status: 'skipped', reason: skipped };
    if (error) return { ...names, status: 'failed', error };
    try {
      const written = this.#options.move ? [target, this.#source] : [target];
      const keys = written.flatMap((end) => (end instanceof Prefix ? [end.locationOf(relative)] : []));
      const outcome = await job.writing(keys, async (write) => {
        if (keys.some((key) => job.spec.precedence?.isOverruled(key)))
          return { status: 'skipped', reason: 'a later call has written it' } as const;
        const from = this.#source.subject(write, item);
        const settle = () => this.#settle(write, relative, from, counterpart).finally(() => from.close());
        const isFile = target instanceof Folder && safeNames(relative) && !relative.endsWith('/');
        return isFile ? job.twins.guard(target.nameOf(relative), settle) : settle();
      });
      return outcome && { ...names, ...outcome };
    } catch (thrown) {
      return { ...names, ...outcomeOfError(job, thrown) };
    }
  }

  async #settle(
    job: Job,
    relative: string,
    from: Subject,
    counterpart: Counterpart | Promise<Counterpart>,
  ): Promise<Pick<FileEvent, 'status' | 'size' | 'check'> | undefined> {
    const { compare, move, settle, dryRun, admit, takesTime, claim } = this.#options;
    const target = this.#target;
    const isOfAge = async () => !takesTime || takesTime(from.onOurClock((await from.facts()).modified));
    if (!(await isOfAge())) return undefined;
    if (from instanceof StoredFile && readsFiles(compare)) await from.open();
    // A move removes the file as it was opened, so that is what must be of age.
    if (move && !(await isOfAge())) return undefined;
    if (from instanceof StoredFile && admit && !(await admit(relative, from))) return undefined;
    const { size } = await from.facts();
    if (target instanceof Folder && relative.endsWith('/')) {
      if (size > 0) throw invalid(`the key ends in / like a directory, but holds ${size} bytes`);
      if (!dryRun) await target.prepare(relative);
      if (!dryRun && move) await from.removeIfUnchanged();
      return undefined;
    }
    job.spec.meter?.expect(size);
    const release =
      size > LARGE_FILES.size && (this.direction === 'across' ? job.spec.source : compare || from instanceof StoredFile)
        ? await this.#largeFiles.acquire(1, job.signal)
        : undefined;
    let to: Subject | undefined;
    try {
      if (from instanceof StoredFile) await this.#getAhead(job, from, size);
      const found = await counterpart;
      to = target.subject(job, typeof found === 'object' ? found : { relative });
      const exists =
        found === 'unknown' ? await existsAsFile(to) : found !== 'absent' && !found.isLink && !found.skipped;
      if (exists && (await this.#isSame(job, from, to, size))) {
        job.spec.meter?.skip(size);
        return { status: 'matched', size };
      }
      const prepare = target instanceof Folder ? () => target.prepare(relative) : undefined;
      const carried = await carry(job, from, to, {
        isSync: compare !== undefined,
        setsTime: compare === 'size-time',
        move,
        // What was admitted has settled.
        settle: admit ? 0 : settle,
        dryRun,
        prepare,
        claim: claim && (() => claim(relative)),
      });
      return {
        status: exists && this.direction === 'up' ? 'updated' : statusOfCarried(from.name, to.name, move),
        size,
        ...carried,
      };
    } finally {
      to?.close();
      release?.();
    }
  }

  /** Opens connections and hashes the file while the listing is awaited. */
  async #getAhead(job: Job, from: StoredFile, size: number): Promise<void> {
    const { compare, dryRun } = this.#options;
    // These comparisons hope to send nothing at all.
    if (compare === 'etag' && size <= SMALL_BODY) await from.digest('md5');
    if (compare === 'etag' || !readsFiles(compare)) return;
    const opened = this.#forecast.connections;
    if (forecastUpload(job, size, this.#forecast).connections > opened && opened < job.itemsAtOnce && !dryRun) {
      // One more is for the listing itself.
      job.openAhead((this.#target as Prefix).base.bucket, this.#forecast.connections + 1);
    }
    if (compare) await from.sha256();
  }

  async #isSame(job: Job, from: Subject, to: Subject, size: number): Promise<boolean> {
    const { compare, dryRun } = this.#options;
    if (!compare || (await to.facts()).size !== size) return false;
    // A local copy that cannot be read is simply replaced.
    const isUnreadable = (error: { code?: string }) =>
      to instanceof StoredFile && error.code?.startsWith('FILE_') ? false : Promise.reject(error);
    if (!(await STRATEGIES[compare](from, to, this.direction).catch(isUnreadable))) return false;
    for (const end of [from, to]) if (end instanceof StoredFile && end.file) await job.assertUnchanged(end.file);
    if (!job.settings.preserve) return true;
    const wanted = await from.attributes();
    if (hasAttributes(await to.attributes(), wanted)) return true;
    if (!(to instanceof StoredFile && from instanceof StoredObject)) return false;
    // A file may be given only the attributes of the very bytes that it is known to hold.
    const hasOtherTime = !hasAttributes(await to.attributes(), { modified: wanted.modified });
    if ((!readsFiles(compare) && hasOtherTime) || !(await from.isAsListed())) return false;
    if (!dryRun) await setAttributes((await to.open()).fd, to.name, wanted);
    return true;
  }
}

const existsAsFile = async (subject: Subject) =>
  subject instanceof StoredObject ? subject.exists() : (await lookAt(subject.name))?.isFile() === true;
