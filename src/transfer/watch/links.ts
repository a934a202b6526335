// A change to a symlink's target raises no event in the watched folder, so the links are looked at again and again.
import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { lookAt } from '../../files/calls/quick-fs.js';
import { identityOf } from '../../files/tree/walk.js';

const BROKEN = '';
const DIRECTORY = 'directory ';

/** What is in a linked directory raises events of its own. */
function stateOf(target: Stats | undefined): string {
  if (!target) return BROKEN;
  if (target.isDirectory()) return `${DIRECTORY}${identityOf(target)}`;
  return `${identityOf(target)} ${target.size} ${target.mtimeMs} ${target.ctimeMs}`;
}

const mayHoldFiles = (state: string) => state === BROKEN || state.startsWith(DIRECTORY);

export class Links {
  readonly #states = new Map<string, string>();

  constructor(
    private readonly pathOf: (relative: string) => string,
    private readonly onChange: (relative: string, mayHaveHeldFiles: boolean) => void,
  ) {}

  get directories(): string[] {
    return [...this.#states].flatMap(([relative, state]) => (state.startsWith(DIRECTORY) ? [relative] : []));
  }

  isBroken(relative: string): boolean {
    return this.#states.get(relative) === BROKEN;
  }

  note(relative: string, target: Stats | undefined): void {
    const [before, now] = [this.#states.get(relative), stateOf(target)];
    this.#states.set(relative, now);
    if (before !== undefined && before !== now) this.onChange(relative, mayHoldFiles(before));
  }

  /** Call it when the name is no link, or no longer one. */
  drop(relative: string): void {
    const before = this.#states.get(relative);
    this.#states.delete(relative);
    if (before !== undefined) this.onChange(relative, mayHoldFiles(before));
  }

  /** `rest` is awaited between two links. */
  async check(rest: () => Promise<void>): Promise<void> {
    for (const relative of [...this.#states.keys()]) {
      const path = this.pathOf(relative);
      if ((await lookAt(path))?.isSymbolicLink()) this.note(relative, await stat(path).catch(() => undefined));
      else this.drop(relative);
      await rest();
    }
  }
}
