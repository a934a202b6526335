import * as fs from 'node:fs';
import { stat } from 'node:fs/promises';
import { fileError, quote, S3ndError } from '../errors.js';
import { open } from './quick-fs.js';
import type { Source } from './ranges.js';
import type { FileStamp } from './stamp.js';
import { assertUnchanged, stampNow, stampOf } from './stamp.js';

/** Opening a FIFO must not wait for a writer. */
const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY;

type Kinds = Pick<fs.Dirent, 'isDirectory' | 'isFIFO' | 'isSocket'>;

export function kindOf(entry: Kinds): string {
  if (entry.isDirectory()) return 'a directory';
  if (entry.isFIFO()) return 'a FIFO';
  return entry.isSocket() ? 'a socket' : 'a device';
}

function checkRegular(path: string, stats: fs.Stats | fs.BigIntStats): void {
  if (!stats.isFile()) throw new S3ndError('FILE_ERROR', `not a regular file: ${quote(path)} is ${kindOf(stats)}`);
}

/** For `catch`: rethrows a system error as one that names the path. */
export const failing = (what: string, path: string) => (cause: unknown) => {
  throw fileError(what, path, cause);
};

/** A regular file, held open, so that renaming or unlinking it does not disturb its upload. */
export class LocalFile {
  readonly fd: number;
  #stamp: FileStamp;

  private constructor(fd: number, stamp: FileStamp) {
    this.fd = fd;
    this.#stamp = stamp;
  }

  /**
   * The path is looked at before it is opened, because merely opening a device can set it off. `knownRegular` skips
   * that look.
   */
  static async open(path: string, knownRegular = false): Promise<LocalFile> {
    let fd: number | undefined;
    try {
      if (!knownRegular) checkRegular(path, await stat(path).catch(failing('could not stat file', path)));
      fd = await open(path, OPEN_FLAGS);
      const stats = fs.fstatSync(fd, { bigint: true });
      checkRegular(path, stats);
      if (stats.size === 0n && fs.readSync(fd, Buffer.alloc(1), 0, 1, 0) > 0) {
        throw new S3ndError('FILE_ERROR', `the size of ${quote(path)} is 0 but it has content; send it as a stream`);
      }
      return new LocalFile(fd, stampOf(path, stats));
    } catch (error) {
      if (fd !== undefined) fs.closeSync(fd);
      throw error instanceof S3ndError ? error : fileError('could not open file', path, error);
    }
  }

  static async use<Result>(path: string, work: (file: LocalFile) => Promise<Result>, knownRegular = false) {
    const file = await LocalFile.open(path, knownRegular);
    return work(file).finally(() => file.close());
  }

  get path(): string {
    return this.#stamp.path;
  }

  get size(): number {
    return Number(this.#stamp.size);
  }

  /** Takes the file as it is now for the one to send. */
  restamp(): void {
    this.#stamp = stampNow(this.fd, this.path);
  }

  range(start = 0, length = this.size): Source {
    return { kind: 'file', fd: this.fd, start, length, stamp: this.#stamp };
  }

  assertUnchanged(): void {
    assertUnchanged(this.fd, this.#stamp);
  }

  /** Only once every request on it has settled: the number may be reused at once. */
  close(): void {
    fs.closeSync(this.fd);
  }
}
