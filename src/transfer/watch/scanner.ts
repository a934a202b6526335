// Compares the folder with the ledger, without asking the store. Events, links and rescans only say where to look.
import { stat } from 'node:fs/promises';
import type { Signal } from '../../abort.js';
import { systemCode } from '../../errors.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import { isWithin, wayTo } from '../../files/tree/mounts.js';
import { identityOf, walk } from '../../files/tree/walk.js';
import { isPartial } from '../../files/write/partial-files.js';
import type { Folder } from '../folder/folder.js';
import type { FileEvent } from '../report.js';
import type { Ledger } from './ledger.js';
import type { Links } from './links.js';
import type { Sender } from './sender.js';

interface Context {
  source: Folder;
  ledger: Ledger;
  links: Links;
  sender: Sender;
  ended: Signal;
  onMissing(relative: string): void;
  report(relative: string, outcome: Pick<FileEvent, 'status' | 'error' | 'reason'>): unknown;
}

interface Scanning {
  /** Whether the store may have files that the ledger lacks, as from a disk that has come back. */
  mayBeStored?: boolean;
  rest?(): Promise<void>;
}

export class Scanner {
  /** The names that cannot be stored, such as one that is not UTF-8, with whether that is a failure. */
  readonly problems = new Map<string, boolean>();

  constructor(private readonly context: Context) {}

  takes(relative: string): boolean {
    return !isPartial(relative) && this.context.source.options.filter.takes(relative);
  }

  /** Looks at whatever has the name now. */
  async examine(relative: string, notice?: 'created' | 'finished'): Promise<void> {
    const { source, links, sender, ledger, onMissing } = this.context;
    const { symlinks, filter } = source.options;
    const path = source.nameOf(relative);
    const own = await lookAt(path);
    const isFollowed = own?.isSymbolicLink() && symlinks !== 'ignore';
    const found = isFollowed ? await stat(path).catch(() => undefined) : own;
    if (isFollowed) links.note(relative, found);
    else links.drop(relative);
    if (found?.isFile()) {
      if (!this.takes(relative)) return;
      const isLinked = notice === 'created' && found.nlink > 1;
      if (notice && !isFollowed) sender.tell(relative, notice === 'finished' || isLinked ? 'closed' : 'open');
      else await sender.check(relative);
      return;
    }
    if (ledger.get(relative) !== undefined) onMissing(relative);
    if (found?.isDirectory() && (!isFollowed || symlinks === 'follow') && filter.enters(relative))
      await this.scan(relative);
  }

  async scan(start: string, { mayBeStored, rest }: Scanning = {}): Promise<void> {
    const { source, sender, ended, onMissing } = this.context;
    const identities = wayTo(start).map((name) => stat(source.nameOf(name)).then(identityOf, () => ''));
    const above = (await Promise.all(identities)).slice(0, -1);
    const solved = new Set([...this.problems.keys()].filter((relative) => isWithin(relative, start)));
    const met = new Set<string>();
    const root = { path: source.nameOf(start), relative: start };
    for await (const { relative, skipped, error } of walk(root, source.options, above)) {
      if (ended.aborted) return;
      solved.delete(relative);
      if (!error && !skipped) {
        this.problems.delete(relative);
        met.add(relative);
        await sender.check(relative, mayBeStored);
      } else if (!['ENOENT', 'ENOTDIR'].includes(systemCode(error?.cause) ?? ''))
        await this.#noteProblem(relative, error ? { status: 'failed', error } : { status: 'skipped', reason: skipped });
      await rest?.();
    }
    for (const relative of solved) this.problems.delete(relative);
    if (start === '') for (const relative of this.#unmet(met)) onMissing(relative);
  }

  /** A failure that is still there. Each is looked for again, since its end may have raised no event. */
  async findProblem(): Promise<string | undefined> {
    const failures = () => [...this.problems].flatMap(([relative, isFailure]) => (isFailure ? [relative] : []));
    for (const directory of new Set(failures().map((relative) => wayTo(relative).at(-2) ?? ''))) {
      await this.scan(directory);
      const left = failures().find((relative) => isWithin(relative, directory));
      if (left !== undefined) return left;
    }
    return undefined;
  }

  /** What lies behind a broken link has been reported, and cannot be proven gone. */
  *#unmet(met: Set<string>): Generator<string> {
    const { ledger, links } = this.context;
    for (const relative of ledger.names())
      if (!met.has(relative) && !wayTo(relative).some((name) => links.isBroken(name))) yield relative;
  }

  async #noteProblem(relative: string, outcome: Parameters<Context['report']>[1]): Promise<void> {
    const isFailure = outcome.status === 'failed';
    if (this.problems.get(relative) === isFailure || isPartial(relative)) return;
    this.problems.set(relative, isFailure);
    await this.context.report(relative, outcome);
  }
}
