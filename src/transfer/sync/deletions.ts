import { asS3ndError, S3ndError } from '../../errors.js';
import type { Filter } from '../../files/filter/filter.js';
import { Spool } from '../../files/spool.js';
import type { Job } from '../engine/job.js';
import type { FileEvent, Report } from '../report.js';
import type { Item, Storage } from './storage.js';

export interface DeleteOptions {
  filter: Filter;
  maxDelete?: number;
  dryRun?: boolean;
  report: Report;
}

/** A guard of --delete has held. The transfers before it stand. */
export class NothingDeleted extends S3ndError {
  constructor(why: string) {
    super('INVALID_INPUT', `nothing was deleted, since ${why}`);
  }
}

export const emptySource = (name: string) =>
  new NothingDeleted(`the source ${name} is empty; if that is meant, add --allow-empty-source`);

/** What the destination has and the source lacks, gathered during the transfers and deleted after them. */
export class Deletions {
  readonly #target: Storage;
  readonly #options: DeleteOptions;
  readonly #extras = new Spool<{ key: string }>();
  /** Names at which the source has something that is not copied, such as a link to a disk that is not mounted. */
  readonly #kept = new Set<string>();

  constructor(target: Storage, options: DeleteOptions) {
    this.#target = target;
    this.#options = options;
  }

  add({ relative, skipped }: Item): void {
    if (!skipped && this.#options.filter.takesForDeletion(relative)) this.#extras.add({ key: relative });
  }

  keep(relative: string): void {
    this.#kept.add(relative);
  }

  /** `isStillWanted` may spare a name at the last moment. */
  async carryOut(job: Job, isStillWanted: (relative: string) => Promise<boolean>): Promise<void> {
    const { filter, maxDelete = Infinity, dryRun, report } = this.#options;
    const doomed = new Spool<{ key: string }>();
    const tell = (relative: string, error?: Error) =>
      report({ ...this.#namesOf(relative), status: error ? 'failed' : 'deleted', error: error && asS3ndError(error) });
    try {
      for (const { key } of this.#extras.sorted()) {
        if (this.#isKept(key) || (await isStillWanted(key))) continue;
        const verdict = filter.takesForDeletion(key);
        if (verdict instanceof S3ndError) await tell(key, verdict);
        else doomed.add({ key });
      }
      if (doomed.size > maxDelete) {
        throw new NothingDeleted(`${doomed.size} deletions are more than --max-delete ${maxDelete} allows`);
      }
      const relatives = (function* () {
        for (const { key } of doomed.sorted()) yield key;
      })();
      if (dryRun) for (const relative of relatives) await tell(relative);
      else if (doomed.size > 0) await this.#target.remove(job, relatives, tell);
    } finally {
      doomed.close();
    }
  }

  close(): void {
    this.#extras.close();
  }

  #isKept(relative: string): boolean {
    const names = this.#kept.size > 0 ? relative.split('/') : [];
    return names.some((_, depth) => this.#kept.has(names.slice(0, depth + 1).join('/')));
  }

  #namesOf(relative: string): Pick<FileEvent, 'uri' | 'path'> {
    const name = this.#target.nameOf(relative);
    return name.startsWith('s3://') ? { uri: name } : { uri: '', path: name };
  }
}
