import { readSync } from 'node:fs';
import { fileError } from '../errors.js';
import { addon } from '../native/index.js';
import * as aside from './aside.js';
import type { Source } from './ranges.js';
import { SMALL_BODY } from './ranges.js';
import { assertUnchanged, fileChanged } from './stamp.js';
import type { Storage } from './storage.js';

const MAX_SPARE_BUFFERS = 64;

/** Reads what is to be had without waiting, if anything. */
function readAtHand(fd: number, storage: Storage, into: Buffer, position: number): number {
  if (storage === 'memory') return readSync(fd, into, 0, into.length, position);
  return storage === 'disk' && addon ? Math.max(addon.readCached(fd, into, position), 0) : 0;
}

/** Reads sources through a few reused buffers. */
export class SourceReader {
  readonly #spare: Record<'small' | 'large', Buffer[]> = { small: [], large: [] };
  readonly #chunkSize: number;

  constructor(chunkSize: number) {
    this.#chunkSize = chunkSize;
  }

  /**
   * Hands `source` to `consume` a chunk at a time; a chunk is reused once `consume` has resolved. The last chunk of
   * a file that changed is withheld, so that the store never completes the request.
   */
  async read(source: Source, consume: (chunk: Uint8Array) => Promise<void> | void): Promise<void> {
    if (source.kind === 'file') return this.#readFile(source, consume);
    let left = source.length;
    for (const block of source.blocks) {
      for (let at = 0; at < block.length && left > 0; at += this.#chunkSize) {
        const chunk = block.subarray(at, at + Math.min(left, this.#chunkSize));
        left -= chunk.length;
        await consume(chunk);
      }
    }
  }

  async #readFile(
    { fd, start, length, stamp }: Source & { kind: 'file' },
    consume: (chunk: Uint8Array) => Promise<void> | void,
  ): Promise<void> {
    const size = length <= SMALL_BODY ? SMALL_BODY : this.#chunkSize;
    const spare = length <= SMALL_BODY ? this.#spare.small : this.#spare.large;
    const buffer = spare.pop() ?? Buffer.allocUnsafeSlow(size);
    for (let done = 0; done < length; ) {
      const into = length - done < buffer.length ? buffer.subarray(0, length - done) : buffer;
      let got: number;
      try {
        got =
          readAtHand(fd, stamp.storage, into, start + done) || (await aside.read(stamp.path, fd, into, start + done));
      } catch (error) {
        throw fileError('could not read file', stamp.path, error);
      }
      if (got === 0) throw fileChanged(stamp);
      done += got;
      if (done === length) await assertUnchanged(fd, stamp);
      await consume(got === into.length ? into : into.subarray(0, got));
    }
    // After a failure a socket may still hold the buffer, so only this path returns it.
    if (spare.length < MAX_SPARE_BUFFERS) spare.push(buffer);
  }
}
