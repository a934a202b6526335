import { lstat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf, systemCode } from '../../errors.js';
import { isDirectory } from '../../files/walk.js';
import type { Job } from '../engine/job.js';
import { Deletions, emptySource } from '../sync/deletions.js';
import type { Ends, MirrorOptions } from '../sync/mirror.js';

/** Removing a whole folder starts with its files, so deletions wait for a pause in which its fate shows. */
const QUIET_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
const RETRY_MS = 5000;

interface Context {
  job: Job;
  ends: Ends;
  options: MirrorOptions;
  /** The files that the store has from this folder. */
  stored: Map<string, string>;
  /** Whether the folder is the same one, and on the same disks. It forgets what was stored from any other. */
  isSourceSound(): Promise<boolean>;
}

/** Follows removals from a watched folder. */
export class Removals {
  readonly #context: Context;
  readonly #missing = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #firstAt: number | undefined;
  #running: Promise<void> = Promise.resolve();
  #isStopped = false;
  #said = '';

  constructor(context: Context) {
    this.#context = context;
  }

  /** The name may be a directory's. It is looked at again before anything is deleted. */
  tell(relative: string): void {
    this.#missing.add(relative);
    this.#firstAt ??= performance.now();
    if (performance.now() - this.#firstAt < LONGEST_WAIT_MS) this.#runIn(QUIET_MS);
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    return this.#running;
  }

  #runIn(delay: number): void {
    clearTimeout(this.#timer);
    if (this.#isStopped) return;
    this.#timer = setTimeout(() => {
      this.#firstAt = undefined;
      this.#running = this.#running.then(() => this.#run());
    }, delay);
  }

  async #run(): Promise<void> {
    const { job, options } = this.#context;
    const told = new Set(this.#missing);
    this.#missing.clear();
    try {
      await this.#delete(told);
      this.#said = '';
    } catch (error) {
      if (this.#said !== messageOf(error) && !job.signal.aborted && options.delete)
        job.engine.observer.warn(messageOf(error));
      this.#said = messageOf(error);
      for (const relative of told) this.#missing.add(relative);
      this.#runIn(RETRY_MS);
    }
  }

  async #isGone(relative: string): Promise<boolean> {
    const path = this.#context.ends.source.nameOf(relative);
    return lstat(path).then(
      (stats) => stats.isDirectory(),
      async (error) =>
        ['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '') && !(await isBehindBrokenLink(path, relative)),
    );
  }

  async #isEmpty(): Promise<boolean> {
    const { job, ends } = this.#context;
    for await (const { skipped, error } of ends.source.list(job)) if (!skipped && !error) return false;
    return true;
  }

  async #delete(told: Set<string>): Promise<void> {
    const { job, ends, options, stored, isSourceSound } = this.#context;
    if (!(await isSourceSound())) return;
    const isTold = (relative: string) =>
      told.has('') || relative.split('/').some((_, depth, names) => told.has(names.slice(0, depth + 1).join('/')));
    const gone = [];
    for (const relative of [...stored.keys()].filter(isTold)) if (await this.#isGone(relative)) gone.push(relative);
    if (!options.delete) for (const relative of gone) stored.delete(relative);
    if (gone.length === 0 || !options.delete || !(await isSourceSound())) return;
    if (gone.length === stored.size && !options.allowEmptySource && (await this.#isEmpty()))
      throw emptySource(ends.source.name);

    let failure: Error | undefined;
    const report: MirrorOptions['report'] = (event) => {
      if (event.error?.retryable) failure = event.error;
      else stored.delete(event.uri.slice(ends.target.name.length));
      return options.report(event);
    };
    const deletions = new Deletions(ends.target, { ...options, report });
    for (const relative of gone) deletions.add({ relative });
    await deletions.carryOut(job, async (relative) => !(await this.#isGone(relative))).finally(() => deletions.close());
    if (failure) throw failure;
  }
}

/** What lay behind a link whose target has gone, as to a disk that is not mounted, has not been removed. */
async function isBehindBrokenLink(path: string, relative: string): Promise<boolean> {
  let above = path;
  for (let depth = relative.split('/').length; depth > 1; depth--) {
    above = dirname(above);
    const found = await lstat(above).catch(() => undefined);
    if (found) return found.isSymbolicLink() && !(await isDirectory(above));
  }
  return false;
}
