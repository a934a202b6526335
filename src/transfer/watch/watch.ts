// Syncs a folder once, and then stores each file as it appears.

import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Aborter, onAbort, type Signal, unlessAborted } from '../../abort.js';
import { isS3Uri } from '../../config/s3-uri.js';
import { asS3ndError, invalid, quote, systemCode } from '../../errors.js';
import { look } from '../../files/aside.js';
import { type Change, Inotify } from '../../files/inotify.js';
import { lookAt } from '../../files/quick-fs.js';
import { storageOf } from '../../files/storage.js';
import { type Entry, identityOf, isDirectory, walk } from '../../files/walk.js';
import { DEFAULT_SETTLE_MS } from '../../files/writers.js';
import type { Job } from '../engine/job.js';
import type { FileEvent } from '../report.js';
import { NothingDeleted } from '../sync/deletions.js';
import { Folder } from '../sync/folder.js';
import { type Ends, type MirrorOptions, mirror, openEnds } from '../sync/mirror.js';
import type { Prefix } from '../sync/prefix.js';
import { Mounts } from './mounts.js';
import { Removals } from './removals.js';
import { isWorthTelling, Sender, signatureOf } from './sender.js';

export interface WatchOptions extends MirrorOptions {
  stop: Signal;
  /** Called when the first sync is over. */
  onWatching?(): void;
}

const WARM_CONNECTIONS = 32;
const CHECK_MS = 1000;
const RETRY_MS = 3000;
/** Scans take at most about a twentieth of the time. */
const REST_FOR_EACH_SCAN = 20;

class Watch {
  readonly #job: Job;
  readonly #ends: Ends & { source: Folder };
  readonly #options: WatchOptions;
  readonly #sender: Sender;
  readonly #removals: Removals;
  readonly #failed = new Aborter();
  #inotify: Inotify | undefined;
  readonly #mounts: Mounts;
  #isPolling = false;
  #needsScan = false;

  constructor(job: Job, ends: Ends & { source: Folder }, options: WatchOptions) {
    this.#job = job;
    this.#ends = ends;
    this.#options = options;
    this.#mounts = new Mounts((relative) => ends.source.nameOf(relative));
    const { settle = DEFAULT_SETTLE_MS } = options;
    this.#sender = new Sender(job, ends, { ...options, settle, onError: (error) => this.#failed.abort(error) });
    this.#removals = new Removals({
      job,
      ends,
      options,
      stored: this.#sender.stored,
      isSourceSound: () => this.#checkSource(),
    });
    ends.source.options.onDirectory = (directory, stats) => this.#onDirectory(directory, stats);
  }

  async run(): Promise<void> {
    const inotify = Inotify.open((...notice) => this.#onNotice(...notice));
    if (typeof inotify === 'string') this.#fallBack(inotify);
    else this.#inotify = inotify;
    const ended = new Aborter();
    const endings = [this.#options.stop, this.#job.signal, this.#failed];
    const listening = endings.map((signal) => onAbort(signal, () => ended.abort()));
    if (endings.some(({ aborted }) => aborted)) ended.abort();
    const pause = (milliseconds: number) =>
      unlessAborted(sleep(milliseconds, undefined, { ref: false }), ended).catch(() => {});
    const keepAlive = setInterval(() => {}, 2 ** 30);
    try {
      while (!ended.aborted && !(await this.#syncOnce())) await pause(RETRY_MS);
      if (!ended.aborted) this.#options.onWatching?.();
      for (let nextScan = 0; !ended.aborted; await pause(CHECK_MS)) {
        const began = performance.now();
        if (!(await this.#checkSource()) || !(this.#needsScan || (this.#isPolling && began >= nextScan))) continue;
        this.#needsScan = false;
        await this.#scan('');
        nextScan = began + (performance.now() - began) * REST_FOR_EACH_SCAN;
      }
    } finally {
      for (const stopListening of listening) stopListening();
      this.#inotify?.close();
      await Promise.all([this.#sender.stop(), this.#removals.stop()]);
      clearInterval(keepAlive);
    }
    if (this.#failed.aborted) throw this.#failed.reason;
  }

  /** Returns false if it should be tried again. */
  async #syncOnce(): Promise<boolean> {
    const sender = this.#sender;
    const report = (event: FileEvent) => {
      const relative = event.uri.slice(this.#ends.target.name.length);
      if (sender.wasAdmitted(relative) || event.error?.retryable) sender.conclude(relative, event);
      return isWorthTelling(event) ? this.#options.report(event) : undefined;
    };
    try {
      await mirror(this.#job, this.#ends, { ...this.#options, report, admit: sender.admitToSync });
      return true;
    } catch (thrown) {
      const error = asS3ndError(thrown);
      const isOnlyDeletion = error instanceof NothingDeleted;
      if (!error.retryable && !isOnlyDeletion) throw error;
      this.#warn(isOnlyDeletion ? error.message : `could not sync, and will keep trying: ${error.message}`);
      return isOnlyDeletion;
    } finally {
      sender.takeOverAdmitted();
    }
  }

  #onDirectory({ path, relative }: Entry, stats: Stats): void {
    if (this.#mounts.meet(relative, stats) && this.#inotify && storageOf(path) === 'remote')
      this.#fallBack(`${quote(path)} may be on a file server`);
    if (this.#inotify?.watch(path, relative) === false) {
      this.#fallBack('the inotify watches are used up; raise the sysctl fs.inotify.max_user_watches');
    }
  }

  #fallBack(why: string): void {
    if (!this.#isPolling) this.#warn(`${why}, so the folder is scanned again and again`);
    this.#isPolling = true;
  }

  #onNotice(change: Change, relative: string, isDirectory: boolean): void {
    if (change === 'lost') this.#needsScan = true;
    else if (change === 'removed') {
      if (isDirectory) this.#inotify?.forget(relative);
      this.#removals.tell(relative);
    } else if (change === 'written') this.#tell(relative, 'open');
    else this.#examine(relative, change).catch((error) => this.#failed.abort(error));
  }

  #tell(relative: string, notice?: 'open' | 'closed'): void {
    if (this.#options.filter.takes(relative)) this.#sender.tell(relative, notice);
  }

  async #examine(relative: string, change: Change): Promise<void> {
    const { source } = this.#ends;
    const { symlinks, filter } = source.options;
    const path = source.nameOf(relative);
    const own = await lookAt(path);
    if (own?.isFile()) {
      const isLinked = change === 'created' && own.nlink > 1;
      if (change !== 'touched') this.#tell(relative, change === 'finished' || isLinked ? 'closed' : 'open');
      else if (this.#job.settings.preserve || !this.#sender.stored.has(relative)) this.#tell(relative);
      return;
    }
    const found = own?.isSymbolicLink() && symlinks !== 'ignore' ? await stat(path).catch(() => undefined) : own;
    if (found?.isFile()) this.#tell(relative);
    else if (found?.isDirectory() && (own === found || symlinks === 'follow') && filter.enters(relative))
      await this.#scan(relative);
  }

  /** Finds what differs from how it was stored, without asking the store. */
  async #scan(start: string): Promise<void> {
    const { source } = this.#ends;
    const { stored } = this.#sender;
    const names = start === '' ? [] : start.split('/');
    const above = await Promise.all(
      names.map((_, depth) => stat(source.nameOf(names.slice(0, depth).join('/'))).then(identityOf, () => '')),
    );
    let [met, isWhole] = [0, true];
    for await (const { path, relative, skipped, error } of walk(
      { path: source.nameOf(start), relative: start },
      source.options,
      above,
    )) {
      if (this.#options.stop.aborted) return;
      if (error && systemCode(error.cause) !== 'ENOENT') {
        isWhole = false;
        this.#job.engine.warnOnce(error.message);
      }
      if (error || skipped) continue;
      const known = stored.get(relative);
      if (known !== undefined) met++;
      if (known === undefined || known !== (await look(path).then(signatureOf, () => known)))
        this.#sender.tell(relative);
    }
    if (start === '' && isWhole && met < stored.size) this.#removals.tell('');
  }

  /** What was stored from a folder or a disk that has gone is forgotten, so that it is never deleted. */
  async #checkSource(): Promise<boolean> {
    await this.#mounts.dropGone((relative) => {
      const path = this.#ends.source.nameOf(relative);
      this.#warn(`${quote(path)} has gone or been unmounted; nothing that came from it will be deleted`);
      for (const name of this.#sender.stored.keys())
        if (relative === '' || name.startsWith(`${relative}/`)) this.#sender.stored.delete(name);
      this.#inotify?.forget(relative);
      this.#needsScan = true;
    });
    return this.#mounts.hasRoot || (await isDirectory(this.#ends.source.name)) === true;
  }

  #warn(message: string): void {
    this.#job.engine.observer.warn(message);
  }
}

/** Resolves once `stop` has aborted and what was running has ended. */
export async function watch(job: Job, from: string, to: string, options: WatchOptions): Promise<void> {
  if (isS3Uri(from) || !isS3Uri(to))
    throw invalid('--watch needs a local folder as the source, and an s3:// destination');
  const { source, target } = await openEnds(from, to, { ...options, allowEmptySource: false });
  if (!(source instanceof Folder) || source.onlyName)
    throw invalid(`--watch needs a directory, and ${quote(from)} is a file`);
  const warmth = await job.keepWarm((target as Prefix).base.bucket, WARM_CONNECTIONS);
  const onWatching = () => {
    // The first sync may have opened hundreds of connections, and it does not come again.
    warmth.closeSurplus();
    options.onWatching?.();
  };
  await new Watch(job, { source, target }, { ...options, onWatching }).run().finally(warmth.stop);
}
