import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { identityOf } from '../../files/walk.js';

/** An inode's number is reused at once, but its time of birth is not. */
const lifeOf = (stats: Stats) => `${identityOf(stats)}:${stats.birthtimeMs}`;

/** A watched folder, and the directories in it that begin another file system. An unmounted disk looks emptied. */
export class Mounts {
  readonly #pathOf: (relative: string) => string;
  /** What each was when first seen. */
  readonly #lives = new Map<string, string>();
  #rootDevice = 0;

  constructor(pathOf: (relative: string) => string) {
    this.#pathOf = pathOf;
  }

  get hasRoot(): boolean {
    return this.#lives.has('');
  }

  /** Takes note of a directory. Returns whether it begins a file system that was not known. */
  meet(relative: string, stats: Stats): boolean {
    if (this.#lives.has(relative)) return false;
    if (relative === '') this.#rootDevice = stats.dev;
    else if (this.#knowsDevice(stats.dev)) return false;
    this.#lives.set(relative, lifeOf(stats));
    return true;
  }

  /** Forgets each that has gone or been replaced. */
  async dropGone(onGone: (relative: string) => void): Promise<void> {
    for (const [relative, life] of this.#lives) {
      if ((await stat(this.#pathOf(relative)).then(lifeOf, () => '')) === life) continue;
      this.#lives.delete(relative);
      onGone(relative);
    }
  }

  #knowsDevice(device: number): boolean {
    return device === this.#rootDevice || [...this.#lives.values()].some((life) => life.startsWith(`${device}:`));
  }
}
