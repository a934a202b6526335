// A disk that is unmounted, or covered by another, looks like a directory that was emptied.

import { readFileSync, type Stats } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { ifPossible } from '../../errors.js';
import { readProc } from '../../native/index.js';
import { mountOf } from '../calls/aside.js';
import { lookAt } from '../calls/quick-fs.js';
import { lacksStatx, type Storage, storageOfMount } from '../calls/storage.js';

/** A directory at which a tree goes over to another mount, or its root. */
interface Anchor {
  mount: string;
  life: string;
  storage: Storage;
  isLink: boolean;
}

const unescaped = (field: string) =>
  field.replace(/\\([0-7]{3})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 8)));
const column = (table: string, index: number) =>
  table
    .split('\n')
    .flatMap((line) => (/^\s*(#|$)/.test(line) ? [] : [unescaped(line.trim().split(/\s+/)[index] ?? '')]));

export const readMountTable = () => readProc('self/mountinfo') ?? '';

/** Whether the system expects a disk at this real path, and has none there. */
export function awaitsDisk(path: string): boolean {
  const table = ifPossible(() => readFileSync('/etc/fstab', 'utf8')) ?? '';
  const expected = column(table, 1).some((point) => point.replace(/\/+$/, '') === path);
  return expected && process.platform === 'linux' && !column(readMountTable(), 4).includes(path);
}

/** The names that lead to `relative`, from the root's to its own. */
export const wayTo = (relative: string) =>
  relative === '' ? [''] : ['', ...relative.split('/').map((_, depth, names) => names.slice(0, depth + 1).join('/'))];

export const isWithin = (relative: string, directory: string) =>
  directory === '' || relative === directory || relative.startsWith(`${directory}/`);

/** What the directories of one tree stand on. */
export class Mounts {
  /** The directories that no longer stand on what they did. What is missing under them may still exist. */
  readonly lost = new Set<string>();
  /** Set it once the tree has been walked. A mount that shows only later may cover what was seen. */
  isKnown = false;
  readonly #anchors = new Map<string, Anchor>();
  /** An inode's number is reused at once, but its time of birth is not. Without statx, Node gives the change time. */
  readonly #knowsBirth = !lacksStatx();

  constructor(private readonly pathOf: (relative: string) => string) {}

  /** Takes note of a directory, and gives what it is stored on. */
  async meet(relative: string, stats: Stats): Promise<Storage> {
    const found = await this.#anchorAt(relative, stats);
    const known = this.#anchors.get(relative);
    if (known?.mount === found.mount && known.life === found.life) return found.storage;
    if (known) this.#lose(relative);
    const above = wayTo(relative).findLast((name) => this.#anchors.has(name));
    if (above === undefined || this.#anchors.get(above)?.mount !== found.mount) {
      if (this.isKnown) this.#lose(relative);
      this.#anchors.set(relative, found);
    }
    return found.storage;
  }

  /** Meets the mount points under a directory, of those that `isWanted`, without walking it. */
  async meetPointsUnder(directory: string, isWanted: (relative: string) => boolean): Promise<void> {
    const real = (await realpath(this.pathOf(directory)).catch(() => undefined))?.replace(/\/?$/, '/');
    const points = column(readMountTable(), 4).filter((point) => real && point !== real && point.startsWith(real));
    const names = points.sort().map((point) => `${directory && `${directory}/`}${point.slice(real?.length)}`);
    for (const relative of [directory, ...names].filter((name) => wayTo(name).slice(1).every(isWanted))) {
      const stats = await stat(this.pathOf(relative)).catch(() => undefined);
      if (stats?.isDirectory()) await this.meet(relative, stats).catch(() => {});
    }
  }

  /** Looks whether each mount is still there. */
  async check(): Promise<void> {
    for (const [relative, { isLink }] of [...this.#anchors]) {
      const path = this.pathOf(relative);
      const meeting = stat(path).then((stats) => this.meet(relative, stats));
      if (await meeting.catch(() => false)) continue;
      // To remove a link is an ordinary removal, wherever it led.
      if (isLink && relative !== '' && !(await lookAt(path))) this.#forget(relative);
      else if (this.#anchors.has(relative)) this.#lose(relative);
    }
  }

  async #anchorAt(relative: string, stats: Stats): Promise<Anchor> {
    const path = this.pathOf(relative);
    const id = await mountOf(path);
    return {
      mount: `${stats.dev}:${id}`,
      life: `${stats.ino}:${this.#knowsBirth ? stats.birthtimeMs : ''}`,
      storage: storageOfMount(id),
      isLink: (await lookAt(path))?.isSymbolicLink() === true,
    };
  }

  #forget(directory: string): void {
    for (const relative of this.#anchors.keys()) if (isWithin(relative, directory)) this.#anchors.delete(relative);
  }

  #lose(directory: string): void {
    this.#forget(directory);
    this.lost.add(directory);
  }
}
