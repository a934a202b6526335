// Linux's notices of changes in directories. Node's own fs.watch does not report a close.

import { isUtf8 } from 'node:buffer';
import { closeSync, readSync } from 'node:fs';
import { constants, endianness } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemCode } from '../../errors.js';
import { type Addon, addon } from '../../native/index.js';
import { NameTree } from './name-tree.js';

/** From sys/inotify.h. */
const IN = {
  MODIFY: 0x2,
  ATTRIB: 0x4,
  CLOSE_WRITE: 0x8,
  MOVED_FROM: 0x40,
  MOVED_TO: 0x80,
  CREATE: 0x100,
  DELETE: 0x200,
  UNMOUNT: 0x2000,
  OVERFLOW: 0x4000,
  IGNORED: 0x8000,
  ONLYDIR: 0x1000000,
  ISDIR: 0x40000000,
};
const WANTED =
  IN.MODIFY | IN.ATTRIB | IN.CLOSE_WRITE | IN.MOVED_FROM | IN.MOVED_TO | IN.CREATE | IN.DELETE | IN.ONLYDIR;
const HEADER_BYTES = 16;
const LONGEST_WAIT_MS = 2000;
/** A busy writer's notices are merged by the kernel meanwhile. */
const PAUSE_MS = 2;

/**
 * `finished`: closed by a writer, or renamed into place. `lost`: notices were dropped, so anything may have changed.
 * `unnamed`: a name in this directory that is not UTF-8 has appeared.
 */
export type Change = 'created' | 'written' | 'finished' | 'touched' | 'removed' | 'lost' | 'unnamed' | 'unmounted';

type Listener = (change: Change, relative: string, isDirectory: boolean) => void;

function changeOf(mask: number): Change {
  if (mask & IN.OVERFLOW) return 'lost';
  if (mask & (IN.DELETE | IN.MOVED_FROM)) return 'removed';
  if (mask & (IN.CLOSE_WRITE | IN.MOVED_TO)) return 'finished';
  return mask & IN.CREATE ? 'created' : mask & IN.MODIFY ? 'written' : 'touched';
}

export class Inotify {
  /** Symlinks can give one directory several names. */
  readonly #names = new Map<number, Set<string>>();
  readonly #watches = new NameTree<Set<number>>();
  readonly #buffer = Buffer.alloc(64 * 1024);
  #isClosed = false;

  private constructor(
    private readonly kernel: Addon,
    private readonly fd: number,
    private readonly listener: Listener,
  ) {
    void this.#run();
  }

  /** Gives the reason instead if there can be no notices. */
  static open(listener: Listener): Inotify | string {
    if (!addon) return 'there is no inotify here';
    const fd = addon.openInotify();
    return fd < 0
      ? 'inotify is used up; raise the sysctl fs.inotify.max_user_instances'
      : new Inotify(addon, fd, listener);
  }

  /** Returns false if the watches are used up. A directory that cannot be read is reported by whoever reads it. */
  watch(path: string, relative: string): boolean {
    const watch = this.#isClosed ? -1 : this.kernel.addWatch(this.fd, path, WANTED);
    if (watch >= 0) {
      this.#names.set(watch, (this.#names.get(watch) ?? new Set<string>()).add(relative));
      this.#watches.set(relative, (this.#watches.get(relative) ?? new Set<number>()).add(watch));
    }
    return watch !== -constants.errno.ENOSPC && watch !== -constants.errno.ENOMEM;
  }

  /** Stops watching the directory and all under it; with '' everything. */
  forget(relative: string): void {
    for (const name of [...this.#watches.within(relative)]) {
      for (const watch of this.#watches.get(name) ?? []) {
        const names = this.#names.get(watch);
        if (!names?.delete(name) || names.size > 0) continue;
        this.#names.delete(watch);
        this.kernel.removeWatch(this.fd, watch);
      }
      this.#watches.delete(name);
    }
  }

  /** Removing the watches also ends the wait for notices. */
  close(): void {
    if (!this.#isClosed) this.forget('');
    this.#isClosed = true;
  }

  async #run(): Promise<void> {
    while (!this.#isClosed) {
      await new Promise(
        (resolve) => this.kernel.runAside('poll', this.fd, '', LONGEST_WAIT_MS, undefined, resolve) < 0 && resolve(0),
      );
      for (let length = this.#read(); length > 0 && !this.#isClosed; length = this.#read()) this.#deliver(length);
      await sleep(PAUSE_MS);
    }
    closeSync(this.fd);
  }

  #read(): number {
    try {
      return readSync(this.fd, this.#buffer);
    } catch (error) {
      if (systemCode(error) !== 'EAGAIN') this.listener('lost', '', true);
      return 0;
    }
  }

  #deliver(length: number): void {
    const buffer = this.#buffer;
    const word = (at: number) => (endianness() === 'LE' ? buffer.readInt32LE(at) : buffer.readInt32BE(at));
    for (let at = 0; at < length; at += HEADER_BYTES + word(at + 12)) {
      const [watch, mask] = [word(at), word(at + 4)];
      const bytes = buffer.subarray(at + HEADER_BYTES, at + HEADER_BYTES + word(at + 12));
      const change = changeOf(mask);
      if (mask & IN.IGNORED) this.#names.delete(watch);
      else if (change === 'lost') this.listener(change, '', true);
      else for (const directory of [...(this.#names.get(watch) ?? [])]) this.#tell(mask, directory, bytes);
    }
  }

  #tell(mask: number, directory: string, bytes: Buffer): void {
    const [name] = bytes.toString().split('\0', 1);
    if (mask & IN.UNMOUNT) this.listener('unmounted', directory, true);
    else if (!isUtf8(bytes)) {
      if (mask & (IN.CREATE | IN.MOVED_TO)) this.listener('unnamed', directory, true);
    } else if (name) this.listener(changeOf(mask), directory ? `${directory}/${name}` : name, Boolean(mask & IN.ISDIR));
  }
}
