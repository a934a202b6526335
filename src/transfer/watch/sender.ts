import { systemCode } from '../../errors.js';
import type { Facts } from '../../files/aside.js';
import { backoff } from '../../scheduler/attempts/retry.js';
import type { Job } from '../engine/job.js';
import type { FileEvent } from '../report.js';
import type { Ends } from '../sync/mirror.js';
import { type PairOptions, Pairs } from '../sync/pair.js';
import type { StoredFile } from '../sync/stored-file.js';
import { isWhole, type Sighting } from './readiness.js';

export const signatureOf = ({ size, modified, changed, inode }: Facts) => `${size} ${modified} ${changed} ${inode}`;

interface SenderOptions extends PairOptions {
  settle: number;
  report(event: FileEvent): unknown;
  onError(error: unknown): void;
}

interface Pending extends Sighting {
  looks: number;
  failures: number;
  /** Whether the store may already have it as it is, so that it is worth asking. */
  mayBeStored: boolean;
  timer?: NodeJS.Timeout;
  /** Counts the notices, to tell whether one came during a send. */
  notices: number;
}

/** A close is announced just before the kernel lets go of the file, so the first look again comes soon. */
const LOOK_AGAIN_MS = { first: 5, longest: 1000 };
/** The store's recovery is noticed within seconds, and what only a person can mend is tried less often. */
const RETRY_MS = { passing: 5000, lasting: 60_000 };

/** Stores each file that it is told of once that is whole, and keeps trying until it has. */
export class Sender {
  /** The signature that each file had when it was stored. */
  readonly stored = new Map<string, string>();
  readonly #job: Job;
  readonly #pairs: Pairs;
  readonly #options: SenderOptions;
  readonly #pending = new Map<string, Pending>();
  readonly #due = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  /** The files that the mirror of the whole folder is working on. */
  readonly #inSync = new Set<string>();
  #isStopped = false;

  constructor(job: Job, { source, target }: Ends, options: SenderOptions) {
    this.#job = job;
    this.#options = options;
    this.#pairs = new Pairs(source, target, { ...options, admit: this.admit });
  }

  /** Looks at the file now, or for one that is still open a little later. */
  tell(relative: string, notice?: Sighting['notice']): void {
    const isKnown = this.#pending.has(relative);
    const pending = this.#pendingOf(relative);
    if (isKnown && (!notice || (notice === 'open' && pending.notice === 'open'))) return;
    Object.assign(pending, { notice, looks: 0, notices: pending.notices + 1, mayBeStored: false });
    if (this.#running.has(relative) || this.#inSync.has(relative)) return;
    this.#lookIn(relative, notice === 'open' ? LOOK_AGAIN_MS.longest : 0);
  }

  /** For a mirror of the whole folder: lets a whole file through, and takes the others over. */
  readonly admitToSync = async (relative: string, file: StoredFile): Promise<boolean> => {
    if (this.#pending.has(relative)) return false;
    this.#inSync.add(relative);
    if (await this.admit(relative, file)) return true;
    this.#inSync.delete(relative);
    this.#lookIn(relative, LOOK_AGAIN_MS.first);
    return false;
  };

  wasAdmitted(relative: string): boolean {
    return this.#inSync.delete(relative);
  }

  /** Call it when the mirror has ended: the files that it left unfinished are tried again. */
  takeOverAdmitted(): void {
    for (const relative of this.#inSync) this.#lookIn(relative, 0);
    this.#inSync.clear();
  }

  /** Takes in what became of a file that was admitted. */
  conclude(relative: string, event: FileEvent | undefined, notices = 0): void {
    const pending = this.#pendingOf(relative);
    const { error } = event ?? {};
    const isRemoved = this.#options.move && !this.#options.dryRun && event?.status === 'moved';
    if (event && !error && !isRemoved) this.stored.set(relative, pending.signature ?? '');
    if (pending.notices !== notices) this.#lookIn(relative, 0);
    else if (!event || error?.code === 'FILE_CHANGED') {
      if (error) pending.notice = undefined;
      this.#lookIn(relative, Math.min(LOOK_AGAIN_MS.first * 2 ** pending.looks++, LOOK_AGAIN_MS.longest));
    } else if (error && !isGone(event)) {
      const longest = RETRY_MS[error.retryable ? 'passing' : 'lasting'];
      this.#lookIn(relative, Math.min(5 * backoff(++pending.failures, Math.random()), longest));
    } else this.#pending.delete(relative);
  }

  /** Resolves when what is running has ended. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const { timer } of this.#pending.values()) clearTimeout(timer);
    await Promise.all(this.#running.values());
  }

  readonly admit = async (relative: string, stored: StoredFile): Promise<boolean> => {
    const pending = this.#pendingOf(relative);
    const { stamp, isOpenForWriting } = await stored.open();
    const now = performance.now();
    const signature = signatureOf(stamp);
    if (pending.signature !== signature) Object.assign(pending, { signature, since: now });
    const look = { isOpenForWriting, size: stamp.size, age: Date.now() - stamp.changed * 1000 };
    return isWhole(pending, look, this.#options.settle, now);
  };

  #pendingOf(relative: string): Pending {
    const pending = this.#pending.get(relative) ?? { since: 0, looks: 0, failures: 0, notices: 0, mayBeStored: true };
    this.#pending.set(relative, pending);
    return pending;
  }

  #lookIn(relative: string, delay: number): void {
    const pending = this.#pendingOf(relative);
    clearTimeout(pending.timer);
    if (this.#isStopped) return;
    pending.timer = setTimeout(() => {
      this.#due.add(relative);
      this.#startDue();
    }, delay);
  }

  #startDue(): void {
    for (const relative of this.#due) {
      if (this.#isStopped || this.#running.size >= this.#job.itemsAtOnce) return;
      this.#due.delete(relative);
      if (this.#running.has(relative) || !this.#pending.has(relative)) continue;
      const sending = this.#send(relative).catch(this.#options.onError);
      this.#running.set(relative, sending);
    }
  }

  async #send(relative: string): Promise<void> {
    const { notices, mayBeStored, notice } = this.#pendingOf(relative);
    const isWorthAsking = mayBeStored && !notice && !this.#options.move;
    const event = await this.#pairs
      .settle(this.#job, { relative }, isWorthAsking ? 'unknown' : 'absent')
      .finally(() => this.#running.delete(relative));
    const isUpdate = event?.status === 'uploaded' && this.stored.has(relative);
    this.conclude(relative, event, notices);
    this.#startDue();
    if (isWorthTelling(event)) await this.#options.report(isUpdate ? { ...event, status: 'updated' } : event);
  }
}

const isGone = ({ error }: FileEvent) =>
  ['ENOENT', 'ENOTDIR'].includes(systemCode(error?.cause) ?? '') || /^not a regular file/.test(error?.message ?? '');

/** A file that changed goes again, and one that has gone need not. */
export const isWorthTelling = (event: FileEvent | undefined): event is FileEvent =>
  event !== undefined && event.error?.code !== 'FILE_CHANGED' && !isGone(event);
