import { quote, systemCode, withoutMultipart } from '../../errors.js';
import { look } from '../../files/calls/aside.js';
import type { Digests } from '../../files/read/digest.js';
import { hasVisibleWriter, quietFor } from '../../files/read/writers.js';
import { isWithin } from '../../files/tree/mounts.js';
import { mayBeOutage } from '../../scheduler/core/requests/outage.js';
import { backoff } from '../../scheduler/core/requests/retry.js';
import { failureBehind } from '../../scheduler/failures.js';
import type { Job } from '../engine/job.js';
import type { Folder } from '../folder/folder.js';
import type { StoredFile } from '../folder/stored-file.js';
import type { FileEvent } from '../report.js';
import { type PairOptions, Pairs } from '../tree/pair.js';
import type { Ends } from '../tree/place.js';
import { areAlike, type Ledger, signatureOf } from './ledger.js';
import { isWhole, type Sighting } from './readiness.js';

interface SenderOptions extends PairOptions {
  settle: number;
  /** Milliseconds for which even a closed file must have been unchanged, by our own looks and by its modification time. */
  quietTime?: number;
  minAge?: number;
  report(event: FileEvent): unknown;
  /** Called when the name may no longer be what was stored, or may have gone. */
  lookAgain(relative: string): void;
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
  isBeingWritten?: boolean;
  /** Milliseconds until it has been quiet for as long as the user asked. */
  dueIn?: number;
  /** Set when the disk that it is being read from has gone. */
  isDisowned?: boolean;
  onTried?(): void;
  /** Of the file with this signature. They are kept only across failures of the store. */
  digests?: Digests;
}

/** A close is announced just before the kernel lets go of the file, so the first look again comes soon. */
const LOOK_AGAIN_MS = { first: 5, longest: 1000, quiet: 60_000 };
/** The store's recovery is noticed within seconds, and what only a person can mend is tried less often. */
const RETRY_MS = { passing: 5000, lasting: 60_000 };

const MOVES_REMEMBERED = 100_000;

/** Stores each file that it is told of once that is whole, and keeps trying until it has. */
export class Sender {
  readonly #pathOf: (relative: string) => string;
  readonly #pairs: Pairs<StoredFile>;
  readonly #pending = new Map<string, Pending>();
  readonly #due = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  /** The files that the mirror of the whole folder is working on. */
  readonly #inSync = new Set<string>();
  /** The latest names that were moved, the oldest first. */
  #moved = new Set<string>();
  /** Meanwhile the files that have failed take turns, one at a time. */
  #isStoreOut = false;
  readonly #held = new Set<string>();
  #isStopped = false;

  constructor(
    private readonly job: Job,
    { source, target }: Ends<Folder>,
    private readonly ledger: Ledger,
    private readonly options: SenderOptions,
  ) {
    this.#pathOf = (relative) => source.nameOf(relative);
    this.#pairs = new Pairs({ source, target }, { ...options, admit: this.#admit });
  }

  /** Sends the file now, or for one that is still open looks a little later. */
  tell(relative: string, notice: NonNullable<Sighting['notice']>): void {
    const pending = this.#pendingOf(relative);
    if (notice === 'open' && pending.notice === 'open') return;
    Object.assign(pending, { notice, looks: 0, notices: pending.notices + 1, mayBeStored: false });
    if (this.#running.has(relative) || this.#inSync.has(relative)) return;
    this.#lookIn(relative, notice === 'open' ? LOOK_AGAIN_MS.longest : 0);
  }

  /** Sends the file if it differs from what was stored. One that is on its way is looked at again afterwards anyway. */
  async check(relative: string, mayBeStored = false): Promise<void> {
    const now = await look(this.#pathOf(relative)).then(signatureOf, () => '');
    const known = this.ledger.get(relative);
    if (known === now || this.#pending.has(relative)) return;
    this.#pendingOf(relative).mayBeStored = known === undefined ? mayBeStored : areAlike(known, now);
    this.#lookIn(relative, 0);
  }

  /** For a mirror of the whole folder: lets a whole file through, and takes the others over. */
  readonly admitToSync = async (relative: string, file: StoredFile): Promise<boolean> => {
    // The mirror will not take an object of this name for an extra, even if the file goes before it is sent.
    if (this.ledger.get(relative) === undefined) this.ledger.record(relative);
    if (this.#pending.has(relative)) return false;
    this.#inSync.add(relative);
    if (await this.#admit(relative, file)) return true;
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
    const isRemoved = this.options.move && !this.options.dryRun && event?.status === 'moved';
    if (isRemoved) this.#noteMoved(relative, event.uri);
    else if (event && !isGone(event) && !pending.isDisowned)
      this.ledger.record(relative, error ? undefined : pending.signature);
    const hasFailed = isWorthTelling(event) && error !== undefined;
    const failure = failureBehind(withoutMultipart(error));
    const isOutage = failure !== undefined && Boolean(mayBeOutage(failure));
    if (isOutage || (event && !error)) this.#isStoreOut = isOutage;
    if (!isOutage) pending.digests = undefined;
    if (event) pending.failures = hasFailed ? pending.failures + 1 : 0;
    if (event || pending.isBeingWritten) pending.onTried?.();

    if (pending.notices !== notices) this.#lookIn(relative, 0);
    else if (!event || error?.code === 'FILE_CHANGED') {
      if (error) pending.notice = undefined;
      const soon = Math.min(LOOK_AGAIN_MS.first * 2 ** pending.looks++, LOOK_AGAIN_MS.longest);
      this.#lookIn(relative, Math.max(soon, Math.min(pending.dueIn ?? 0, LOOK_AGAIN_MS.quiet)));
    } else if (hasFailed) {
      const longest = RETRY_MS[error.retryable ? 'passing' : 'lasting'];
      this.#lookIn(relative, Math.min(5 * backoff(pending.failures, Math.random()), longest));
    } else {
      clearTimeout(pending.timer);
      this.#pending.delete(relative);
      this.options.lookAgain(relative);
    }
  }

  /** Waits until each whole file that is known now has had its try. Gives one that has failed and is still there. */
  async findFailure(): Promise<string | undefined> {
    const waits = [...this.#pending].map(async ([relative, pending]) => {
      if (pending.failures > 0 && (await look(this.#pathOf(relative)).then(() => false, isNotThere))) return undefined;
      if (pending.failures === 0 && this.#pending.get(relative) === pending && !this.#isStopped)
        await new Promise<void>((resolve) => (pending.onTried = resolve));
      return pending.failures > 0 ? relative : undefined;
    });
    return (await Promise.all(waits)).find((relative) => relative !== undefined);
  }

  disown(directory: string): void {
    for (const [relative, pending] of this.#pending) if (isWithin(relative, directory)) pending.isDisowned = true;
  }

  /** Resolves when what is running has ended. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const { timer, onTried } of this.#pending.values()) {
      clearTimeout(timer);
      onTried?.();
    }
    await Promise.all(this.#running.values());
  }

  readonly #admit = async (relative: string, stored: StoredFile): Promise<boolean> => {
    const pending = this.#pendingOf(relative);
    pending.isDisowned = false;
    const file = await stored.open();
    const { stamp } = file;
    let { isOpenForWriting } = file;
    // A move would be refused at its end, and sent again and again.
    if (isOpenForWriting === undefined && this.options.move && (await hasVisibleWriter(file.fd, stamp)))
      isOpenForWriting = true;
    const now = performance.now();
    const signature = signatureOf(stamp);
    const hasChanged = pending.signature !== undefined && pending.signature !== signature;
    pending.isBeingWritten = isOpenForWriting ?? (hasChanged || pending.notice === 'open');
    if (pending.signature !== signature) Object.assign(pending, { signature, since: now, digests: undefined });
    stored.digests = pending.digests ??= {};
    const seen = { isOpenForWriting, size: stamp.size, age: Date.now() - stamp.changed * 1000 };
    const { quietTime = 0, minAge } = this.options;
    const ofAgeIn = minAge ? stamp.modified * 1000 + minAge - Date.now() : 0;
    pending.dueIn = Math.max(quietTime && quietTime - Math.max(now - pending.since, quietFor(stamp)), ofAgeIn);
    return pending.dueIn <= 0 && isWhole(pending, seen, this.options.settle, now);
  };

  #noteMoved(relative: string, uri: string): void {
    this.ledger.forget(relative);
    if (this.#moved.delete(relative)) {
      this.job.engine.observer.warn(
        `${quote(this.#pathOf(relative))} came back after it was moved, and has replaced ${uri}; if its writer appends to it, ` +
          'give --settle or --min-age a time that is longer than its pauses',
      );
    }
    this.#moved.add(relative);
    if (this.#moved.size > MOVES_REMEMBERED) this.#moved = new Set([...this.#moved].slice(MOVES_REMEMBERED / 10));
  }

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
      (this.#isStoreOut && pending.failures > 0 ? this.#held : this.#due).add(relative);
      this.#startDue();
    }, delay);
  }

  #startDue(): void {
    for (const relative of this.#held) {
      if (this.#isStoreOut && this.#running.size + this.#due.size > 0) break;
      this.#held.delete(relative);
      if (this.#pending.has(relative)) this.#due.add(relative);
    }
    for (const relative of this.#due) {
      if (this.#isStopped || this.#running.size >= this.job.itemsAtOnce) return;
      this.#due.delete(relative);
      if (this.#running.has(relative) || !this.#pending.has(relative)) continue;
      const sending = this.#send(relative).catch(this.options.onError);
      this.#running.set(relative, sending);
    }
  }

  async #send(relative: string): Promise<void> {
    const { notices, mayBeStored, notice } = this.#pendingOf(relative);
    const isWorthAsking = mayBeStored && !notice && !this.options.move;
    const event = await this.#pairs
      .settle(this.job, { relative }, isWorthAsking ? 'unknown' : 'absent')
      .finally(() => this.#running.delete(relative));
    const isUpdate = event?.status === 'uploaded' && this.ledger.hasStored(relative);
    this.conclude(relative, event, notices);
    this.#startDue();
    if (isWorthTelling(event)) await this.options.report(isUpdate ? { ...event, status: 'updated' } : event);
  }
}

const isNotThere = (error: unknown) => ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(systemCode(error) ?? '');

const isGone = ({ error }: FileEvent) => isNotThere(error?.cause) || /^not a regular file/.test(error?.message ?? '');

/** A file that changed goes again, and one that has gone need not. */
export const isWorthTelling = (event: FileEvent | undefined): event is FileEvent =>
  event !== undefined && event.error?.code !== 'FILE_CHANGED' && !isGone(event);
