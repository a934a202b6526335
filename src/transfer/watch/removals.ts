import { messageOf } from '../../errors.js';
import { wayTo } from '../../files/tree/mounts.js';
import type { Job } from '../engine/job.js';
import { Deletions, emptySource, failedTransfer } from '../tree/deletions.js';
import type { MirrorOptions } from '../tree/mirror.js';
import type { Ends } from '../tree/place.js';
import type { Ledger } from './ledger.js';

/** Removing a whole folder starts with its files, so deletions wait for a pause in which its fate shows. */
const QUIET_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
const RETRY_MS = 5000;
const REFUSED_RETRY_MS = 60_000;

interface Context {
  job: Job;
  ends: Ends;
  options: MirrorOptions;
  ledger: Ledger;
  /** Waits for the transfers that are due, and gives a name that could not be stored, if there is one. */
  findFailure(): Promise<string | undefined>;
  /** Called after each delete, since the file may have come back meanwhile. */
  lookAgain(relative: string): void;
}

/** Follows removals from a watched folder. */
export class Removals {
  readonly #told = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #firstAt: number | undefined;
  #running: Promise<void> = Promise.resolve();
  #state: 'waiting' | 'started' | 'stopped' = 'waiting';
  #said = '';

  constructor(private readonly context: Context) {}

  /** The name may be a directory's. It is only a hint: all under it is looked at again before anything is deleted. */
  tell(relative: string): void {
    this.#told.add(relative);
    this.#firstAt ??= performance.now();
    if (performance.now() - this.#firstAt < LONGEST_WAIT_MS) this.#runIn(QUIET_MS);
  }

  /** Call it after the first sync. Resolves when what it was told until then has been tried. */
  start(): Promise<void> {
    if (this.#state === 'waiting') this.#state = 'started';
    return this.#runInTurn();
  }

  stop(): Promise<void> {
    this.#state = 'stopped';
    clearTimeout(this.#timer);
    return this.#running;
  }

  #runIn(delay: number): void {
    clearTimeout(this.#timer);
    if (this.#state === 'started') this.#timer = setTimeout(() => this.#runInTurn(), delay);
  }

  #runInTurn(): Promise<void> {
    this.#firstAt = undefined;
    this.#running = this.#running.then(() => this.#run());
    return this.#running;
  }

  async #run(): Promise<void> {
    const { job, options, ledger } = this.context;
    const told = new Set(this.#told);
    this.#told.clear();
    const isTopmost = (relative: string) => wayTo(relative).find((name) => told.has(name)) === relative;
    const suspects = [...told].filter(isTopmost).flatMap((relative) => [...ledger.within(relative)]);
    const again = (delay: number) => {
      // A hint that came meanwhile has set a timer of its own.
      if (this.#told.size === 0) this.#runIn(delay);
      for (const relative of told) this.#told.add(relative);
    };
    try {
      if (!options.delete) await this.#forgetGone(suspects);
      else if (await this.#delete(suspects)) again(REFUSED_RETRY_MS);
      this.#said = '';
    } catch (error) {
      if (this.#said !== messageOf(error) && !job.signal.aborted) job.engine.observer.warn(messageOf(error));
      this.#said = messageOf(error);
      again(RETRY_MS);
    }
  }

  async #forgetGone(suspects: string[]): Promise<void> {
    const { job, ends, ledger, lookAgain } = this.context;
    for (const relative of suspects) {
      if ((await ends.source.lookFor(job, relative)) !== 'absent') continue;
      ledger.forget(relative);
      lookAgain(relative);
    }
  }

  async #isEmpty(suspects: Set<string>): Promise<boolean> {
    const { job, ends, ledger } = this.context;
    // One file that is still there spares reading a whole directory.
    for (const relative of ledger.names()) {
      if (suspects.has(relative)) continue;
      if ((await ends.source.lookFor(job, relative)) === 'present') return false;
      break;
    }
    for await (const { skipped, error } of ends.source.list(job)) if (!skipped && !error) return false;
    return true;
  }

  /** Returns whether the store refused some for good. */
  async #delete(suspects: string[]): Promise<boolean> {
    const { job, ends, options, ledger, findFailure } = this.context;
    if (suspects.length === 0) return false;
    const failed = await findFailure();
    const deletions = new Deletions(ends, options);
    try {
      const isSuspect = new Set(suspects);
      for (const relative of suspects) deletions.add(relative);
      const twins = new Set(
        suspects.flatMap((relative) => ledger.twinsOf(relative)).filter((twin) => !isSuspect.has(twin)),
      );
      for (const twin of twins) if ((await ends.source.lookFor(job, twin)) !== 'absent') deletions.protect(twin);
      await deletions.prove(job);
      if (deletions.proven().next().done) return false;
      if (!options.allowEmptySource && (await this.#isEmpty(isSuspect))) throw emptySource(ends.source.name);
      if (failed !== undefined && !options.ignoreErrors) throw failedTransfer(ends.source.nameOf(failed));
      return this.#state === 'started' && (await this.#carryOut(deletions));
    } finally {
      deletions.close();
    }
  }

  async #carryOut(deletions: Deletions): Promise<boolean> {
    const { job, ledger, lookAgain } = this.context;
    // What has left the ledger meanwhile came from a disk that has gone.
    const isKnown = (relative: string) => ledger.get(relative) !== undefined;
    const doomed = new Set(deletions.proven(isKnown));
    const errors: (Error & { retryable?: boolean })[] = [];
    const end = (relative: string, isDeleted: boolean) => {
      doomed.delete(relative);
      ledger.endDeleting(relative, isDeleted);
      lookAgain(relative);
    };
    for (const relative of doomed) ledger.beginDeleting(relative);
    await deletions.carryOut(job, [...doomed], {
      mayGo: async (_, relative) => isKnown(relative),
      done(relative, error) {
        if (error) errors.push(error);
        end(relative, !error);
      },
    });
    for (const spared of doomed) end(spared, false);
    const passing = errors.find(({ retryable }) => retryable);
    if (passing) throw passing;
    return errors.length > 0;
  }
}
