import * as fs from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { pause, type Signal, unlessAborted } from '../../abort.js';
import { failing, fileError, quote, S3ndError, systemCode, throwIfAborted } from '../../errors.js';
import { addon } from '../../native/index.js';
import * as aside from '../calls/aside.js';
import { peek, type Storage } from '../calls/storage.js';
import type { Body } from '../ranges.js';
import { type FileStamp, fileChanged, stampIfTouched, stampNow } from './stamp.js';
import { hasVisibleWriter, quietFor } from './writers.js';

/** Opening a FIFO must not wait for a writer. */
export const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY;

/** By default the kernel takes a lease away after 45 s. */
const LEASE = { lookMs: 10, longestMs: 60_000 };

const { S_IFMT, S_IFREG, S_IFDIR, S_IFIFO, S_IFSOCK } = fs.constants;
const KINDS = { [S_IFDIR]: 'a directory', [S_IFIFO]: 'a FIFO', [S_IFSOCK]: 'a socket' };

export function kindOf(entry: Pick<fs.Dirent, 'isDirectory' | 'isFIFO' | 'isSocket'>): string {
  return (
    KINDS[entry.isDirectory() ? S_IFDIR : entry.isFIFO() ? S_IFIFO : entry.isSocket() ? S_IFSOCK : 0] ?? 'a device'
  );
}

function checkRegular(path: string, { mode }: aside.Facts): void {
  if ((mode & S_IFMT) === S_IFREG) return;
  throw new S3ndError('FILE_ERROR', `not a regular file: ${quote(path)} is ${KINDS[mode & S_IFMT] ?? 'a device'}`);
}

function close(fd: number, path: string, storage: Storage): void {
  if (storage === 'remote') aside.close(path, fd).catch(() => {});
  else fs.closeSync(fd);
}

/** Samba and the NFS server hold a lease for a client that has written the file. Each try asks the holder to let go. */
async function openPastLease(path: string, isAtHand: boolean, signal: Signal | undefined): Promise<number> {
  for (let waited = 0; ; waited += LEASE.lookMs) {
    try {
      return isAtHand ? fs.openSync(path, OPEN_FLAGS) : await aside.open(path, OPEN_FLAGS);
    } catch (error) {
      if (systemCode(error) !== 'EAGAIN' || waited > LEASE.longestMs) throw error;
    }
    await sleep(LEASE.lookMs);
    throwIfAborted(signal);
  }
}

/** A regular file, held open, so that renaming or unlinking it does not disturb its upload. */
export class LocalFile {
  #stamp: FileStamp;
  readonly #ranges: (Body & { kind: 'file' })[] = [];

  private constructor(
    readonly fd: number,
    stamp: FileStamp,
    /** How long opening it waited for a disk or a file server. */
    readonly openingMs: number,
  ) {
    this.#stamp = stamp;
  }

  /**
   * The path is looked at before it is opened, because merely opening a device can set it off. `knownRegular` skips
   * that look.
   */
  static async open(path: string, knownRegular = false, signal?: Signal): Promise<LocalFile> {
    let fd: number | undefined;
    try {
      const cached = path.includes('\0') ? undefined : peek(path);
      const isAtHand = cached !== undefined && cached.storage !== 'remote';
      const began = isAtHand ? 0 : performance.now();
      if (isAtHand) checkRegular(path, cached.facts);
      else if (!knownRegular) checkRegular(path, await aside.stat(path).catch(failing('could not stat file', path)));
      fd = await openPastLease(path, isAtHand, signal);
      const stamp = await stampNow(fd, path);
      checkRegular(path, stamp);
      if (stamp.size === 0 && stamp.storage === 'remote' && (await aside.read(path, fd, Buffer.alloc(1), 0)) > 0)
        throw new S3ndError('FILE_ERROR', `the size of ${quote(path)} is 0 but it has content; send it as a stream`);
      return new LocalFile(fd, stamp, isAtHand ? 0 : performance.now() - began);
    } catch (error) {
      if (fd !== undefined) close(fd, path, 'remote');
      throw error instanceof S3ndError ? error : fileError('could not open file', path, error);
    }
  }

  static async use<Result>(path: string, work: (file: LocalFile) => Promise<Result>, signal?: Signal) {
    const file = await LocalFile.open(path, false, signal);
    return work(file).finally(() => file.close());
  }

  get path(): string {
    return this.#stamp.path;
  }

  get size(): number {
    return this.#stamp.size;
  }

  get stamp(): FileStamp {
    return this.#stamp;
  }

  /** Undefined where that cannot be told: off Linux, on a file server, or for another user's file without CAP_LEASE. */
  get isOpenForWriting(): boolean | undefined {
    const result = this.#stamp.storage === 'remote' ? undefined : addon?.tryReadLease(this.fd);
    return result === 0 ? false : result === -constants.errno.EAGAIN || undefined;
  }

  /**
   * Removes its name, unless that leads to another file by now, or this one has changed or may yet. Where the kernel
   * will not tell of writers, the file must show none, and have been unchanged for `settle` milliseconds.
   */
  async removeIfUnchanged(settle: number, signal: Signal): Promise<void> {
    const isBlind = this.isOpenForWriting === undefined;
    if (isBlind) await pause(settle - quietFor(this.#stamp), signal);
    const hasWriter = isBlind && (await hasVisibleWriter(this.fd, this.#stamp));
    const cached = peek(this.path);
    const isAtHand = cached !== undefined && cached.storage !== 'remote';
    const named = isAtHand
      ? cached.facts
      : await aside.statAfresh(this.path).catch(failing('could not remove', this.path));
    const isSame = (['inode', 'size', 'modified', 'changed'] as const).every(
      (fact) => named[fact] === this.#stamp[fact],
    );
    if (!isSame || hasWriter || this.isOpenForWriting) {
      throw new S3ndError(
        'FILE_CHANGED',
        `copied, but not removed, since it has changed or is still being written: ${quote(this.path)}`,
      );
    }
    // In place where it can be, so that next to no time passes after the check.
    const remove = async () => (isAtHand ? fs.unlinkSync(this.path) : fs.promises.unlink(this.path));
    await remove().catch(failing('copied, but could not remove', this.path));
  }

  /** Takes the file as it is now for the one to send. */
  async restamp(): Promise<void> {
    this.#stamp = await stampNow(this.fd, this.path).catch(failing('could not stat file', this.path));
  }

  range(start = 0, length = this.size): Body {
    const source = { kind: 'file', fd: this.fd, start, length, stamp: this.#stamp, fingerprint: undefined } as const;
    this.#ranges.push(source);
    return source;
  }

  /** If only the file's change time has moved, each range that was read is read again, by `fingerprintOf`. */
  async assertUnchanged(signal: Signal, fingerprintOf: (source: Body) => Promise<number | undefined>): Promise<void> {
    const check = stampIfTouched(this.fd, this.#stamp);
    const stamp = await (this.#stamp.storage === 'remote' ? unlessAborted(check, signal) : check);
    if (!stamp) return;
    for (const range of this.#ranges) {
      if (range.fingerprint === undefined) continue;
      if ((await fingerprintOf({ ...range, stamp, fingerprint: undefined })) !== range.fingerprint)
        throw fileChanged(stamp);
    }
    this.#stamp = stamp;
  }

  /** Only once every request on it has settled: the number may be reused at once. */
  close(): void {
    close(this.fd, this.path, this.#stamp.storage);
  }
}
