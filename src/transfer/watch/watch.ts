// Syncs a folder once, and then keeps the prefix equal to it. An event is only a hint to look at a name again.

import type { Stats } from 'node:fs';
import { Aborter, onAbort, pause, type Signal } from '../../abort.js';
import { asS3ndError, quote } from '../../errors.js';
import { DEFAULT_SETTLE_MS } from '../../files/read/writers.js';
import { type Change, Inotify } from '../../files/tree/inotify.js';
import { readMountTable, wayTo } from '../../files/tree/mounts.js';
import { isDirectory, type Walked } from '../../files/tree/walk.js';
import type { Prefix } from '../bucket/prefix.js';
import type { Job } from '../engine/job.js';
import { lostMount } from '../folder/absence.js';
import type { Folder } from '../folder/folder.js';
import { type FileEvent, wordsFor } from '../report.js';
import { NothingDeleted } from '../tree/deletions.js';
import { type MirrorOptions, mirror } from '../tree/mirror.js';
import type { Ends } from '../tree/place.js';
import { KeyTrial } from './keys.js';
import { Ledger } from './ledger.js';
import { Links } from './links.js';
import { Removals } from './removals.js';
import { inRounds } from './rounds.js';
import { Scanner } from './scanner.js';
import { isWorthTelling, Sender } from './sender.js';

export interface WatchOptions extends MirrorOptions {
  stop: Signal;
  /** For a move: milliseconds since its last modification, before which a file is left alone. */
  minAge?: number;
  /** Called when the first sync is over. */
  onWatching?(): void;
}

/** A store may charge for each keep-alive, so only a folder that is in use has many connections. */
const WARM = { idle: 1, inUse: 32, forMs: 10 * 60_000 };
const RETRY_MS = 3000;
const PACES = {
  mounts: { everyMs: 1000, share: 1 },
  links: { everyMs: 3000, share: 1 / 100 },
  /** For what raises no event, such as a write through a hard link or a mapping. */
  rescans: { everyMs: 15_000, share: 1 / 300 },
  withoutEvents: { everyMs: 1000, share: 1 / 20 },
};

class Watch {
  readonly #ledger: Ledger;
  readonly #links: Links;
  readonly #sender: Sender;
  readonly #scanner: Scanner;
  readonly #removals: Removals;
  readonly #ended = new Aborter();
  /** The looks that hints have set off. */
  readonly #looking = new Set<Promise<void>>();
  #inotify: Inotify | undefined;
  #mountTable = readMountTable();
  #failure: unknown;
  #hasSynced = false;
  #isPolling = false;
  /** It rises if events turn out to be unusable. */
  readonly #scanPace = { ...PACES.rescans };
  #needsScan = false;

  constructor(
    private readonly job: Job,
    private readonly ends: Ends<Folder>,
    private readonly options: WatchOptions,
  ) {
    const { source, target } = ends;
    const { settle = DEFAULT_SETTLE_MS, move, report } = options;
    const ledger = new Ledger(options.delete);
    this.#ledger = ledger;
    const lookAgain = (relative: string) => this.#look(this.#scanner.examine(relative));
    const onError = (error: unknown) => this.#fail(error);
    this.#links = new Links(
      (relative) => source.nameOf(relative),
      (relative, mayHaveHeldFiles) => {
        if (mayHaveHeldFiles) this.#onRemoved(relative, true);
        lookAgain(relative);
      },
    );
    const quietTime = move ? options.settle : undefined;
    this.#sender = new Sender(job, ends, ledger, { ...options, settle, quietTime, lookAgain, onError });
    this.#removals = new Removals({ job, ends, options, ledger, lookAgain, findFailure: () => this.#findFailure() });
    this.#scanner = new Scanner({
      source,
      ledger,
      links: this.#links,
      sender: this.#sender,
      ended: this.#ended,
      onMissing: (relative) => this.#removals.tell(relative),
      report: (name, outcome) => report({ ...wordsFor(source.nameOf(name), target.nameOf(name), move), ...outcome }),
    });
    source.options.onDirectory = (directory, stats) => this.#onDirectory(directory, stats);
    source.options.onLink = (relative, found) => this.#links.note(relative, found);
  }

  async run(): Promise<void> {
    const ended = this.#ended;
    const endings = [this.options.stop, this.job.signal];
    const listening = endings.map((signal) => onAbort(signal, () => ended.abort()));
    if (endings.some(({ aborted }) => aborted)) ended.abort();
    const inotify = Inotify.open((...notice) => this.#onNotice(...notice));
    if (typeof inotify === 'string') this.#fallBack(inotify);
    else this.#inotify = inotify;
    await this.#watch().catch((error) => this.#fail(error));
    for (const stopListening of listening) stopListening();
    this.#inotify?.close();
    await Promise.all([this.#removals.stop(), this.#sender.stop()]);
    if (this.#failure) throw this.#failure;
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#ended.abort();
  }

  async #watch(): Promise<void> {
    const ended = this.#ended;
    const rest = () => pause(RETRY_MS, ended).catch(() => {});
    while (!ended.aborted && !(await this.#syncOnce())) await rest();
    if (ended.aborted) return;
    this.#hasSynced = true;
    await this.#checkMounts();
    // The first deletions may have to wait for files that are settling.
    await Promise.race([this.#removals.start(), rest()]);
    if (!ended.aborted) this.options.onWatching?.();
    await Promise.all([
      inRounds(ended, () => this.#checkMounts(), PACES.mounts),
      inRounds(ended, (rest) => this.#links.check(rest), PACES.links),
      inRounds(ended, (rest) => this.#scanner.scan('', { rest }), this.#scanPace),
    ]);
  }

  /** Returns false if it should be tried again. */
  async #syncOnce(): Promise<boolean> {
    const sender = this.#sender;
    const report = (event: FileEvent) => {
      const relative = event.uri.slice(this.ends.target.name.length);
      if (sender.wasAdmitted(relative) || event.error?.retryable) sender.conclude(relative, event);
      else if (!isWorthTelling(event)) handOver(relative);
      else this.#scanner.problems.set(relative, event.error !== undefined);
      return isWorthTelling(event) ? this.options.report(event) : undefined;
    };
    const handOver = (relative: string) => {
      if (this.#ledger.get(relative) === undefined) this.#ledger.record(relative);
      this.#removals.tell(relative);
    };
    try {
      await mirror(this.job, this.ends, { ...this.options, report, handOver, admit: sender.admitToSync });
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

  #look(looking: Promise<void>): void {
    const over = looking.catch((error) => this.#fail(error)).finally(() => this.#looking.delete(over));
    this.#looking.add(over);
  }

  async #findFailure(): Promise<string | undefined> {
    await Promise.all(this.#looking);
    const problem = await this.#scanner.findProblem();
    return (await this.#sender.findFailure()) ?? problem;
  }

  async #onDirectory({ path, relative }: Walked, stats: Stats): Promise<void> {
    const storage = await this.ends.source.mounts.meet(relative, stats);
    this.#forgetLost();
    if (this.#inotify && storage === 'remote') this.#fallBack(`${quote(path)} may be on a file server`);
    if (this.#inotify?.watch(path, relative) === false) {
      this.#fallBack('the inotify watches are used up; raise the sysctl fs.inotify.max_user_watches');
    }
  }

  #fallBack(why: string): void {
    if (!this.#isPolling) this.#warn(`${why}, so the folder is scanned again and again`);
    this.#isPolling = true;
    Object.assign(this.#scanPace, PACES.withoutEvents);
  }

  #onNotice(change: Change, relative: string, isDirectory: boolean): void {
    if (change === 'lost') this.#needsScan = true;
    else if (change === 'unnamed') this.#look(this.#scanner.scan(relative));
    else if (change === 'unmounted') this.ends.source.mounts.lost.add(relative);
    else if (change === 'removed') this.#onRemoved(relative, isDirectory);
    else if (change !== 'written')
      this.#look(this.#scanner.examine(relative, change === 'touched' ? undefined : change));
    else if (this.#scanner.takes(relative)) this.#sender.tell(relative, 'open');
  }

  #onRemoved(relative: string, isDirectory: boolean): void {
    if (isDirectory) this.#inotify?.forget(relative);
    this.#removals.tell(relative);
  }

  async #checkMounts(): Promise<void> {
    const { source } = this.ends;
    await source.checkMounts();
    const table = readMountTable();
    if (table !== this.#mountTable) {
      this.#mountTable = table;
      for (const directory of ['', ...this.#links.directories])
        await source.mounts.meetPointsUnder(directory, source.options.filter.enters);
    }
    this.#forgetLost();
    if (!this.#needsScan || !(await isDirectory(source.name))) return;
    this.#needsScan = false;
    const scanning = this.#scanner.scan('', { mayBeStored: true });
    this.#look(scanning);
    await scanning;
  }

  /** What was stored from a folder or a disk that has gone is forgotten, so that it is never deleted. */
  #forgetLost(): void {
    const { mounts } = this.ends.source;
    if (!this.#hasSynced || mounts.lost.size === 0) return;
    const lost = [...mounts.lost].filter(
      (relative) => wayTo(relative).find((name) => mounts.lost.has(name)) === relative,
    );
    mounts.lost.clear();
    for (const relative of lost) {
      this.#sender.disown(relative);
      this.#inotify?.forget(relative);
      this.#needsScan = true;
      if (this.#ledger.forgetWithin(relative) || relative === '')
        this.#warn(`${lostMount(this.ends.source.nameOf(relative))}; nothing that came from it will be deleted`);
    }
  }

  #warn(message: string): void {
    this.job.engine.observer.warn(message);
  }
}

/** Resolves once `stop` has aborted and what was running has ended. */
export async function watchFolder(
  job: Job,
  ends: { source: Folder; target: Prefix },
  options: WatchOptions,
): Promise<void> {
  const trial = new KeyTrial();
  await trial.begin(job, ends.target.base);
  const warmth = await job.keepWarm(ends.target.base.bucket);
  const cooling = setTimeout(() => warmth.set(WARM.idle), WARM.forMs).unref();
  warmth.set(WARM.idle);
  const report = (event: FileEvent) => {
    trial.follow(event);
    if (['uploaded', 'updated', 'moved'].includes(event.status) && !options.dryRun) {
      warmth.set(WARM.inUse);
      cooling.refresh();
    }
    return options.report(event);
  };
  const onWatching = () => {
    trial.conclude();
    // The first sync may have opened hundreds of connections, and it does not come again.
    warmth.closeSurplus();
    options.onWatching?.();
  };
  await new Watch(job, ends, { ...options, report, onWatching }).run().finally(() => {
    clearTimeout(cooling);
    warmth.set(0);
  });
}
